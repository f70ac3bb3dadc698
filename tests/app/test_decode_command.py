"""`mixgram decode`."""

import json
from pathlib import Path

import news
import numpy as np
import pytest
import spoken

import mixgram
from mixgram.cli import run


@pytest.fixture
def decode(tmp_path, monkeypatch, capsys):
    """Runs the command on generated clips, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    news.model("kneser-ney").save("lm")
    spoken.write_labels()
    spoken.write_clips("dev", news.documents(3, seed=1))
    spoken.write_clips("test", news.documents(1, seed=2), silence=np.zeros((0, len(spoken.LABELS))))

    def command(*flags, clips="test.npz"):
        with pytest.raises(SystemExit) as stopped:
            run(["decode", "lm", clips, "--labels", "vocab.json", *flags])
        return stopped.value.code, *capsys.readouterr()

    return command


def test_each_clip_gets_a_line_even_an_empty_one(decode):
    status, out, err = decode("--references", "test.ref")
    rows = list(map(json.loads, out.splitlines()))
    assert status == 0
    assert [row["id"] for row in rows] == list(np.load("test.npz"))
    assert rows[-1] == {"id": "silence", "text": ""}
    assert "greedy" in err
    assert "change, paired: -" in err


def test_printed_weights_repeat_a_tuned_run(decode):
    flags = "--references", "test.ref", "--beam", "16", "--json"
    tuned = json.loads(decode("--tune", "dev.npz", "--tune-references", "dev.ref", *flags)[1])
    assert tuned["wer_change"] == pytest.approx(tuned["wer"] - tuned["greedy_wer"])
    assert tuned["cer"] < tuned["greedy_cer"]
    weights = ",".join(f"{name}={weight:.3g}" for name, weight in tuned["weights"].items())
    assert json.loads(decode("--weights", weights, *flags)[1]) == tuned


def test_lists_are_read_by_rescore_and_as_utterances(decode):
    out = decode("--nbest", "3", "--words", "--references", "test.ref")[1]
    Path("lists.jsonl").write_text(out)
    rows = list(map(json.loads, out.splitlines()))
    assert [word["word"] for word in rows[0]["words"]] == rows[0]["text"].split()
    assert len({each["text"] for each in rows[0]["hypotheses"]}) == 3
    rescored = mixgram.rescore("lm", "lists.jsonl", weights={"lm": 0})
    assert [(c.id, c.text) for c in rescored.choices] == [(r["id"], r["text"]) for r in rows]
    assert rescored.errors is not None
    utterances = mixgram.read_utterances("lists.jsonl")
    assert [each.best_text for each in utterances] == [row["text"] for row in rows]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--tune", "dev.npz"], "go together"),
        (["--references", "vocab.json"], "1 references for 9 clips"),
        (["--hotwords", "absent.txt"], "absent.txt: no such file"),
        (["--blank", "_"], "the blank '_' is not among the labels"),
    ],
)
def test_a_slip_gets_one_line(decode, flags, message):
    status, out, err = decode(*flags)
    assert (status, out) == (2, "")
    assert message in err
