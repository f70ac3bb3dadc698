import math
import re
from pathlib import Path

import pytest
from comparison_texts import records, strict_json, write_records

from mixgram import cli
from mixgram.analysis.comparing import tournament
from mixgram.inference.posterior import import_arviz


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder of small texts. Returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    for name, seed in [("train", 0), ("test", 1), ("dev", 2)]:
        write_records(Path(f"{name}.jsonl"), records(12, seed))
    Path("one.txt").write_text("a lone sentence\n")

    def run(arguments):
        with pytest.raises(SystemExit) as stop:
            cli.run(["compare", *arguments.split()])
        return stop.value.code, *capsys.readouterr()

    return run


def test_every_engine_runs_and_each_posterior_is_saved(compare):
    status, printed, _ = compare(
        "train.jsonl test.jsonl --order 2 --topics 3 --engines em,vb,svi,mcmc --dev dev.jsonl "
        "--vocab-size 40 --json"
    )
    out, results = Path("mixgram-compare"), strict_json(printed)
    assert status == 0
    assert results == strict_json((out / "results.json").read_text())
    assert [(fit["engine"], fit["estimate"], fit["topics"]) for fit in results["fits"]] == [
        ("counts", None, 1),
        ("em", "ml", 3),
        ("em", "map", 3),
        *((engine, "posterior", 3) for engine in ("vb", "svi", "mcmc")),
    ]
    for fit in results["fits"]:
        assert fit["model"] in ("ngram", "topic mixture")
        assert fit["order"] == 2
        assert all(math.isfinite(fit[key]) for key in ("perplexity", "objective", "seconds"))
    assert results["texts"]["dev"]["vocabulary"] == 42
    opened = {path.stem: import_arviz().from_netcdf(path) for path in out.glob("*.nc")}
    chains = {name: data["posterior"].sizes["chain"] for name, data in opened.items()}
    assert chains == {"vb": 1, "svi": 1, "mcmc": 4}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("one.txt one.txt --topics 1 --engines em,vb", "no standard errors"),
        ("train.jsonl one.txt --topics 2 --engines em", "Do topics help? No clear difference."),
        ("train.jsonl test.jsonl --topics 1,labels --order 1 --engines vb", "topics, vb-labels"),
        ("one.txt one.txt --model hierarchical --topics 1 --engines vb", "two engines or more"),
        pytest.param(
            "train.jsonl test.jsonl --model topics,hierarchical --topics labels --order 2 "
            "--engines vb --seeds 2 --folds 2",
            "Does the hierarchy help?",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_least_that_can_be_compared_gives_a_sound_result(compare, arguments, expected):
    status, printed, errors = compare(f"{arguments} --out out")
    assert status == 0
    assert expected in " ".join(printed.split())
    assert "warning" not in errors
    page = re.sub(r'"data:[^"]*"', "", Path("out/report.html").read_text())
    assert not re.search(r"\b(nan|None)\b", printed + page)
    assert all(
        fit["perplexity"] > 1 for fit in strict_json(Path("out/results.json").read_text())["fits"]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("one.txt test.jsonl", "too few for 8 topics"),
        ("train.jsonl test.jsonl --topics 2,500", "too few for 500 topics"),
        ("one.txt test.jsonl --topics 1,labels", "has no labels"),
        ("train.jsonl test.jsonl --topics 2,many", "numbers or 'labels', not 'many'"),
        ("train.jsonl test.jsonl --topics 0", "topics must be a whole number"),
        ("train.jsonl test.jsonl --topics ,", "list of topics is empty"),
        ("train.jsonl test.jsonl --engines vb,gibbs", "engine 'gibbs' is not known"),
        ("train.jsonl test.jsonl --engines ,", "list of engines is empty"),
        ("train.jsonl test.jsonl --order 0", "order must be"),
        ("train.jsonl test.jsonl --seed -1", "seed must be"),
        ("train.jsonl test.jsonl --seeds 0", "seeds must be"),
        ("train.jsonl test.jsonl --folds 1", "folds must be"),
        ("train.jsonl test.jsonl --folds 500", "96 passages, too few for 500 folds"),
        ("train.jsonl test.jsonl --model topics,plsa", "predict different things"),
        ("train.jsonl test.jsonl --model topics,py", "model 'py' is not known"),
        ("train.jsonl test.jsonl --model ,", "list of models is empty"),
        ("train.jsonl test.jsonl --model hierarchical --prior 2", "mixture has no prior"),
        ("train.jsonl missing.txt", "missing.txt: no such file"),
        ("- -", "only once"),
        ("train.jsonl test.jsonl --out one.txt", "cannot be made a folder"),
        ("train.jsonl test.jsonl --out one.txt/below", "cannot be made a folder"),
        (f"train.jsonl test.jsonl --out {'x' * 300}", "cannot be made a folder"),
        ("train.jsonl test.jsonl --out -", "Name a folder"),
        ("train.jsonl results.json --out .", "is also an input"),
    ],
)
def test_a_bad_call_is_refused_before_any_work(compare, monkeypatch, arguments, message):
    monkeypatch.setattr(tournament, "prepare", lambda *_, **__: pytest.fail("the work began"))
    status, printed, errors = compare(arguments)
    assert (status, printed) == (2, "")
    assert message in errors
    assert not Path("mixgram-compare").exists()
