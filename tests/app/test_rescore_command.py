import json
from pathlib import Path

import pytest
from noisy_lists import lists


@pytest.fixture
def command(mixgram_command):
    mixgram_command("train train.jsonl -o model")
    for seed, name in enumerate(("lists", "tuning")):
        Path(name).write_text("\n".join(map(json.dumps, lists(20, seed))))
    return mixgram_command


def test_the_printed_weights_give_the_tuned_choices_again(command):
    tuned = command("rescore model lists --tune tuning --cache --json")
    assert tuned["wer"] < tuned["first_best_wer"] - 3 * tuned["wer_change_se"]
    weights = ",".join(f"{name}={weight}" for name, weight in tuned["weights"].items())
    lines = command(f"rescore model lists --cache --weights {weights}").splitlines()
    assert list(map(json.loads, lines)) == tuned["choices"]
    assert [choice["id"] for choice in tuned["choices"]] == [f"u{n}" for n in range(80)]


def test_julius_lists_take_their_references_from_a_file(command):
    Path("log").write_text("sentence1: is the\nscore1: -9\nsentence2: the food0 is\nscore2: -10\n")
    Path("said").write_text("the food0 is\n")
    figures = command("rescore model log --references said --json")
    assert (figures["first_best_wer"], figures["wer"], figures["wer_se"]) == (1, 0, None)


def test_a_hypothesis_cannot_drive_the_terminal(command):
    text = "the is \x1b[2J\x9b\u2028 a"
    Path("odd").write_text(json.dumps({"hypotheses": [text]}))
    (line,) = command("rescore model odd").splitlines()
    assert (line.isprintable(), json.loads(line)["text"]) == (True, text)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--weights 0.3", "is unreadable"), ("--tune-references said", "goes with --tune")],
)
def test_a_bad_call_is_refused(command, flags, message):
    assert message in command(f"rescore model lists {flags}", status=2)
