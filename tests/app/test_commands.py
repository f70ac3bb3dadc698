from pathlib import Path

import numpy as np
import pytest

import mixgram


def test_train_and_score_give_what_python_gives(mixgram_command):
    mixgram_command("train train.jsonl -o m --order 2 --topics 3 --vocab-size 90 --dev dev.jsonl")
    corpus = mixgram.read_corpus("train.jsonl", vocab_size=90)
    model = mixgram.train(corpus, order=2, topics=3, dev="dev.jsonl")
    expected = mixgram.score(model, "test.jsonl", weights="bayes", window=9, cache=True)
    assert mixgram_command("score m test.jsonl --weights bayes --window 9 --cache --json") == vars(
        expected
    )


def test_token_lines_add_up_to_the_total(mixgram_command):
    mixgram_command("train train.jsonl -o m")
    Path("text").write_text("the [red] is\n")
    rows = [line.split("\t") for line in mixgram_command("score m text --tokens").splitlines()]
    assert [word for word, _ in rows] == ["the", "[red]", "is", "</s>"]
    assert all(len(value.partition(".")[2]) == 7 for _, value in rows)
    total = mixgram_command("score m text --json")["log10_probability"]
    assert sum(float(value) for _, value in rows) == pytest.approx(total, abs=1e-6)


def test_a_model_remembers_its_tokeniser(mixgram_command):
    Path("prose").write_text("Hello, world. Goodbye, world!\n")
    mixgram_command("train prose -o m --tokenize words")
    figures = mixgram_command("score m prose --json")
    assert (figures["sentences"], figures["tokens"], figures["unknown"]) == (2, 10, 0)


@pytest.mark.parametrize("topics", ["3", "labels"])
def test_topics_lists_the_words_of_each_subject(mixgram_command, topics):
    mixgram_command(f"train train.jsonl -o m --order 1 --topics {topics}")
    found = mixgram_command("topics m --words 3 --json")["topics"]
    subjects = [{word.rstrip("0123456789") for word in topic["words"]} for topic in found]
    assert sorted(map(sorted, subjects)) == [["food"], ["money"], ["sport"]]
    assert sum(topic["share"] for topic in found) == pytest.approx(1)


def test_an_export_is_accepted_wherever_a_model_is(mixgram_command):
    mixgram_command("train train.jsonl -o m")
    whole = mixgram_command("export m m.arpa.gz --json")
    own, exported = (mixgram_command(f"score {m} test.jsonl --json") for m in ("m", "m.arpa.gz"))
    assert exported == pytest.approx(own)
    assert len(mixgram_command("sample m.arpa.gz -n 4").splitlines()) == 4
    pruned = mixgram_command("export m small.arpa --min-count 2 --prune 1e-5 --json")
    assert pruned["ngrams"][2] < whole["ngrams"][2] / 2
    assert pruned["measured_on"] == "generated text"


def test_interpolate_saves_the_weights_that_it_prints(mixgram_command):
    mixgram_command("train train.jsonl -o a --order 1")
    mixgram_command("train test.jsonl -o b --order 2")
    mixgram_command("export b b.arpa")
    found = mixgram_command("interpolate a b.arpa --tune dev.jsonl -o mixed --json")
    assert found["weights"][1] > found["weights"][0] > 0
    assert found["weights_sd"][0] > found["mean_field_sd"][0]
    static = mixgram_command("score mixed dev.jsonl --weights static --json")["perplexity"]
    assert static == pytest.approx(found["perplexity"])
    assert static < min(found["perplexities"])


def test_interpolate_takes_a_matrix(mixgram_command):
    np.save("p.npy", np.repeat([[0.2, 0.0], [0.0, 0.4]], [30, 10], axis=0))
    found = mixgram_command("interpolate --matrix p.npy --engine em --json")
    assert found["weights"] == pytest.approx([0.75, 0.25])
    assert "weights_sd" not in found


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("train missing -o out", "missing: no such file"),
        ("train empty -o out", "empty: there are no words"),
        ("train binary -o out", "binary, line 1: a NUL byte"),
        ("train one -o out --topics 4", "too few for 4 topics"),
        ("train one -o out --topics labels", "has no labels"),
        ("train one -o out --topics many", "topics must be"),
        ("train one -o out --topics 0", "topics must be"),
        ("train one -o out --order 0", "order must be"),
        ("train one -o out --vocab-size 0", "vocab_size must be"),
        ("train one -o out --smoothing good", "Choose from: kn, wb, katz"),
        ("train one -o out --threads 0", "threads must be"),
        ("train train.jsonl -o out --topics 2 --engine fast", "Choose from: em, vb, svi, mcmc"),
        ("train train.jsonl -o out --topics 2 --smoothing katz", "whole counts"),
        ("train one -o nowhere/out", "folder does not exist"),
        ("train one -o one", "also an input"),
        ("score one m", "Give the model first"),
        ("score cut one", "cut short"),
        ("score m empty", "no words"),
        ("score m one --weights bayes", "no mixture weights"),
        ("topics m", "no topics"),
        ("sample m -n 0", "sentences must be"),
        ("export m m", "also an input"),
        ("interpolate m --tune one", "two or more"),
        ("interpolate m m", "--tune"),
        ("interpolate m m --tune one --phi 0", "phi must be"),
    ],
)
def test_bad_calls_exit_with_2_and_say_why(mixgram_command, line, cause):
    for name, contents in {"empty": b"\n", "binary": bytes(range(256)), "one": b"a b\n"}.items():
        Path(name).write_bytes(contents)
    mixgram_command("train one -o m")
    Path("cut").write_bytes(Path("m").read_bytes()[:-10])
    assert cause in mixgram_command(line, status=2)
    assert not Path("out").exists()
