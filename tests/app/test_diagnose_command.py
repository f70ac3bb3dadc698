import json
from pathlib import Path

import names
import pytest
import talks

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


@pytest.fixture
def command(mixgram_command):
    """With utterances and pairs in the folder too."""
    records = talks.two_states(sequences=25, length=8, labelled=1.0)
    Path("talk.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
    Path("pairs.tsv").write_text("".join(f"{s}\t{t}\n" for s, t in names.pairs(0, 150)))
    return mixgram_command


def test_warnings_say_what_to_do_and_the_command_still_succeeds(command):
    command("train train.jsonl -o m --order 2 --topics 3")
    assert "skipped  burstiness: This takes data" in command("diagnose m")
    printed = command("diagnose m test.jsonl --out report")
    assert "WARNING  burstiness" in printed
    assert "-> Words come in bursts" in printed
    found = command("diagnose m test.jsonl --json")
    assert found == json.loads(Path("report/results.json").read_text())
    assert command("diagnose m test.jsonl --cache --json")["warnings"] < found["warnings"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("diagnose missing", "missing: no such file"),
        ("diagnose train.jsonl", "train.jsonl"),
        ("diagnose m results.json --out .", "is also an input"),
        ("compare talk.jsonl talk.jsonl --model plsa --order 2", "no order to choose"),
        ("compare pairs.tsv pairs.tsv --model dm-lst --engines vb", "no conjugate form"),
        ("compare pairs.tsv pairs.tsv --model lst --vocab-size 9", "read with no vocab_size"),
        ("compare train.jsonl test.jsonl --model situations", "Give --topics"),
        ("compare train.jsonl test.jsonl --model adaptation", "Give it as --component"),
        ("compare train.jsonl test.jsonl --model lda", "model 'lda' is not known"),
        ("compare train.jsonl test.jsonl --prior weak", "--prior takes numbers"),
        ("compare train.jsonl test.jsonl --prior 0", "above 0"),
        ("study calibration hmm", "model 'hmm' is not known"),
        ("study engines train.jsonl --seeds 1", "seeds must be"),
        ("study engines -", "Give a file"),
    ],
)
def test_a_bad_call_gets_a_message(command, arguments, message):
    assert message in command(arguments, status=2)


@pytest.mark.slow
def test_compare_takes_other_models_and_names_what_varies(command):
    found = command(
        "compare talk.jsonl talk.jsonl --model situations --prior 0.1,9 --engines vb --json"
    )
    assert [fit["name"] for fit in found["fits"]] == ["vb-prior0.1", "vb-prior9"]
    assert "The test text is the training text" in found["notes"][0]
    for order in (1, 2):
        command(f"train train.jsonl -o {order}.lm --order {order}")
    found = command(
        "compare dev.jsonl test.jsonl --model interpolation --component 1.lm --component 2.lm "
        "--engines em,vb --json"
    )
    assert [each["name"] for each in found["distances"][0]["examples"]] == ["1.lm", "2.lm"]


def test_the_calibration_study_reports_its_control(command):
    (found,) = command("study calibration interpolation --simulations 40 --json")["experiments"]
    assert found["figures"]["passes"]
    assert found["figures"]["p_under_wrong_prior"] < 0.01
    assert len(Path("mixgram-study/tables.csv").read_text().splitlines()) == 1 + 2 * 2 * 5


@pytest.mark.slow
def test_the_engines_study_finds_each_kind_of_data_and_measures_every_engine(command):
    study = command("study engines pairs.tsv talk.jsonl train.jsonl --seeds 2 --tokens 400 --json")
    assert len(study["experiments"]) == 5
    for experiment in study["experiments"]:
        losses, gains, seconds = (table["rows"] for table in experiment["tables"])
        assert len(losses) == (3 if "dm-lst" in experiment["question"] else 5)
        assert all(cell["value"] > 0 for row in seconds.values() for cell in row)
        saved = losses["em-map"][-1]["value"] - losses["svi"][-1]["value"]
        assert gains["svi"][-1]["value"] == pytest.approx(100 * saved)
