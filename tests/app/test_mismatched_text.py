"""Wherever a text meets a model that is written in another way, one warning gives the cause."""

import json
import unicodedata
from pathlib import Path

import pytest

import mixgram
from mixgram.cli import run

TEXT = "the café opens late\nthe owner sings\nthe guests stay late\nthe café is naïve\n" * 6


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a line beside `text` and the models `small`, `capitals` and `capitals.arpa`."""
    monkeypatch.chdir(tmp_path)
    Path("text").write_text(TEXT, "utf-8")
    Path("upper").write_text(TEXT.upper(), "utf-8")

    def command(line):
        with pytest.raises(SystemExit, match="0"):
            run(line.split())
        return capsys.readouterr()

    command("train text -o small")
    command("train upper -o capitals")
    command("export capitals capitals.arpa")
    return command


@pytest.mark.parametrize(
    "line",
    [
        "score capitals.arpa {}",
        "score capitals.arpa {} --tokens",
        "export capitals a.arpa --tune {}",
        "export capitals a.arpa --test {}",
        "interpolate capitals capitals.arpa --tune {} --engine em -o mixture",
        "diagnose capitals {}",
        "train upper -o m --dev {}",
        "train upper -o m --dev {} --topics 2",
        "adapt capitals upper -o m --dev {}",
        "compare upper {} --order 2 --topics 2 --engines em",
    ],
)
def test_small_letters_under_capitals(command, line):
    assert command(line.format("text")).err.count("because the model is in capitals") == 1
    assert "the model does not know" not in command(line.format("upper")).err


def test_a_prompt_and_a_python_call_are_checked_too(command):
    assert "in capitals" in command("sample capitals --prompt the").err
    with pytest.warns(mixgram.InputWarning, match="in capitals"):
        mixgram.load("capitals").probabilities(["the owner sings"])


@pytest.mark.parametrize("how", ["--tune text --engine em", "--weights 0.5,0.5 -o m"])
def test_the_joined_vocabulary_of_a_mixture_hides_nothing(command, how):
    assert "under capitals.arpa" in command(f"interpolate small capitals.arpa {how}").err


@pytest.mark.parametrize("line", ["score small nfd", "adapt small nfd -o m"])
def test_decomposed_accents_under_composed_ones(command, line):
    Path("nfd").write_text(unicodedata.normalize("NFD", TEXT), "utf-8")
    assert command(line).err.count("normal form NFC") == 1


@pytest.mark.parametrize("gap", ["|", "<space>"])
def test_a_model_of_characters_keeps_its_own_gap(command, gap):
    command("train text -o ours --tokenize characters")
    command("export ours ours.arpa")
    theirs = Path("ours.arpa").read_text("utf-8").replace("▁", gap)
    Path("theirs.arpa").write_text(theirs, "utf-8")
    scored = command("score theirs.arpa text --tokenize characters --json")
    assert scored == command("score ours.arpa text --tokenize characters --json")
    assert json.loads(scored.out)["unknown"] == 0
    assert "--tokenize characters" in command("score theirs.arpa text").err


def test_a_decoders_unknown_word_is_the_one_unknown_word(command):
    words = ["<eps>", "<UNK>", "the", "café", "late", "owner", "opens", "guests"]
    Path("words").write_text("".join(f"{w} {n}\n" for n, w in enumerate(words)), "utf-8")
    command("train text -o m --vocab words --order 1")
    command("export m m.arpa --unknown <UNK>")
    written = Path("m.arpa").read_text("utf-8")
    assert (written.count("<UNK>"), written.count("<unk>")) == (1, 0)
