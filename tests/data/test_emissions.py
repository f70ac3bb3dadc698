"""Reading a speech model's labels and emissions."""

import json

import numpy as np
import pytest
from spoken import LABELS, emissions

import mixgram
from mixgram.data.speech.emissions import read_clips
from mixgram.data.speech.labels import read_labels

SPELT = ("", " ", "a", "1", "")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("vocab.json", json.dumps({"a": 2, "[UNK]": 4, "[PAD]": 0, "|": 1, "1": 3})),
        ("alphabet.json", json.dumps({"labels": ["", " ", "a", "1", "⁇"], "is_bpe": False})),
        ("labels", json.dumps(["<blank>", "<space>", "a", "1", "</s>"], indent=1)),
        ("tokens.txt", "<blk> 0\n▁ 1\n1 3\na\t2\n<unk> 4\n\n"),
        ("tokens.txt", "<blk> 0\r\n  1\r\na 2\r\n1 3\r\n<unk> 4"),
        ("tokens.txt", "\ufeff<pad>\n \na \n1\n<s>\n"),
        ("tokens.txt", "\n|\na\n1\n<s>\n"),
    ],
)
def test_each_form_of_labels_is_read(name, text, tmp_path):
    (tmp_path / name).write_bytes(text.encode())
    labels = read_labels(tmp_path / name)
    assert (labels.spellings, labels.blank) == (SPELT, 0)


def test_pieces_and_other_blanks():
    assert read_labels(["▁a", "b", "|"], blank=3).spellings == (" a", "b", "|", "")
    assert read_labels(["[PAD]", "a", "##b"]).spellings == ("", " a", "b")
    for blank in ("_", 1, "1"):
        assert read_labels(["a", "_", "|"], blank).spellings == ("a", "", " ")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there are no labels"),
        ("a\nb\n", "no label is a blank.*--blank 2"),
        ("<pad>\na\na\n", "'a' is there twice"),
        ("<pad>\n|\n", "no label spells a letter"),
        ("<pad> 0\na 2\n", "no label has the id 1"),
        ("<pad> 0\na\nb 2\n", "line 1: '<pad> 0' is not one label"),
        ('{"<pad>": 0, "a": 1', "not valid JSON"),
        ('{"eng": {"<pad>": 0}}', "'eng' is not a label with a whole number"),
        ('["<pad>", 1]', "not a list of strings"),
    ],
)
def test_bad_labels_are_refused_with_the_cause(text, message, tmp_path):
    (tmp_path / "labels").write_text(text)
    with pytest.raises(mixgram.InputError, match=f"labels.*{message}"):
        read_labels(tmp_path / "labels")


def with_value(value):
    frames = np.tile(emissions("ab"), (200, 1))
    frames[700, 5] = value
    return frames


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (emissions("ab")[:, 1:], "have 38 columns, and there are 39 labels"),
        (emissions("ab").T, "looks transposed"),
        (with_value(np.nan), "frame 701: a value is NaN"),
        (with_value(np.inf), "frame 701: a value is infinite"),
        (np.zeros(16000), r"its shape is \(16000,\)"),
        (np.array([["a"]]), "not an array of real numbers"),
        ([[0.5, 0.5], [1.0]], "rows differ in length"),
    ],
)
def test_bad_emissions_are_refused_with_the_cause(frames, message):
    with pytest.raises(mixgram.InputError, match=f"clip u1.*{message}"):
        mixgram.Decoder(None, LABELS).decode_all({"u1": frames})


def test_emissions_that_are_probably_wrong_are_warned_of():
    frames = emissions("the cat sat on the mat " * 3)
    with pytest.warns(mixgram.InputWarning, match=r"'9' \(column 38\).*as a blank would be"):
        mixgram.Decoder(None, LABELS).decode(np.roll(frames, -1, axis=1))
    with pytest.warns(mixgram.InputWarning, match="do not sum to 1"):
        mixgram.Decoder(None, LABELS).decode(frames[:2] / 20)


def test_a_folder_gives_its_clips_in_order_with_their_recordings(tmp_path):
    for name in ("a-10", "a-2", "solo"):
        np.save(tmp_path / name, emissions(name[0]))
    np.save(tmp_path / "batch", np.stack([emissions("x"), emissions("y")]))
    np.savez_compressed(tmp_path / "more", b_7=emissions("b"))
    (tmp_path / "vocab.json").write_text("{}")
    with pytest.warns(mixgram.InputWarning, match=r"leaves out vocab\.json"):
        heard = mixgram.Decoder(None, LABELS).decode_all(tmp_path).transcriptions
    assert [(each.id, each.sequence, each.text) for each in heard] == [
        ("a-2", "a", "A"),
        ("a-10", "a", "A"),
        ("batch.1", "batch.1", "X"),
        ("batch.2", "batch.2", "Y"),
        ("b_7", "b", "B"),
        ("solo", "solo", "S"),
    ]


def test_files_that_are_not_emissions_are_refused(tmp_path):
    np.savez(tmp_path / "good", a=emissions("a"))
    np.savez(tmp_path / "objects", a=np.array([{}]))
    np.savez(tmp_path / "none")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "good.npz").read_bytes()[:200])
    (tmp_path / "a.wav").write_bytes(b"RIFF....WAVE")
    for names, message in {
        "a.wav": "audio needs a speech model",
        "cut.npz": "not readable as emissions",
        "objects.npz": "'a': not readable as emissions",
        "none.npz": "there are no clips",
        "absent.npy": "no such file",
        "good.npz good.npz": "has the same id",
    }.items():
        with pytest.raises(mixgram.InputError, match=message):
            read_clips([tmp_path / name for name in names.split()])[0].load()
