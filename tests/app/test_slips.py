"""What newcomers try first. Each either works, or says what to do."""

import json
from pathlib import Path

import news
import pytest

import mixgram
from mixgram.cli import run


def warnings_of(line, capsys):
    with pytest.raises(SystemExit, match="0"):
        run(line.split())
    return capsys.readouterr().err


@pytest.mark.parametrize("group", ["", "situations", "translit", "study"])
def test_help_gives_each_commands_whole_summary(mixgram_command, group):
    assert "..." not in mixgram_command(f"{group} --help").split("Commands:")[1]


def test_a_model_is_never_written_under_an_arpa_name(mixgram_command):
    assert "mixgram export" in mixgram_command("train train.jsonl -o lm.arpa.gz", 2)


def test_exporting_replaces_an_arpa_file_but_not_a_text(mixgram_command):
    mixgram_command("train train.jsonl -o m")
    before = Path("test.jsonl").read_bytes()
    assert "is not an ARPA file" in mixgram_command("export m test.jsonl", 2)
    assert Path("test.jsonl").read_bytes() == before
    assert mixgram_command("export m lm --json") == mixgram_command("export m lm --json")


def test_a_model_in_the_place_of_text_is_named_for_what_it_is(mixgram_command):
    mixgram_command("train train.jsonl -o m")
    mixgram_command("export m m.arpa")
    assert "m is a model file" in mixgram_command("score m m", 2)
    assert "m.arpa is an ARPA file" in mixgram_command("score m m.arpa", 2)


def test_an_arpa_file_can_be_told_its_tokeniser(mixgram_command):
    Path("prose").write_text("Well, it rose. Then, it fell. It rose, again.")
    mixgram_command("train prose -o m --tokenize words")
    mixgram_command("export m m.arpa")
    theirs = mixgram_command("score m.arpa prose --tokenize words --json")
    assert theirs == pytest.approx(mixgram_command("score m prose --json"), rel=1e-5)
    assert "remembers its own" in mixgram_command("score m prose --tokenize words", 2)


def test_a_mistyped_label_is_pointed_out(mixgram_command, capsys):
    said = warnings_of("train train.jsonl -o m --label sport --label mony", capsys)
    assert "no document with the label 'mony'" in said


@pytest.mark.parametrize("row", ["{word} {n}", "{word}({n}) AH B"])
def test_a_table_of_words_declares_its_first_column(mixgram_command, capsys, row):
    words = ["<eps>", "<s>", "</s>", "#0", "the", "of", "a", "is"]
    Path("words").write_text("\n".join(row.format(word=w, n=n) for n, w in enumerate(words)))
    assert "first column" in warnings_of("train train.jsonl -o m --vocab words", capsys)
    assert set(mixgram.load("m").vocabulary.words) == {"</s>", "<unk>", *words[4:]}


def test_interpolate_says_when_its_perplexities_are_not_those_of_score(mixgram_command):
    mixgram_command("train train.jsonl -o a")
    mixgram_command("train train.jsonl -o b --order 2")
    mixgram_command("train train.jsonl -o c --vocab-size 20")
    line = "interpolate a {} --tune dev.jsonl --engine em"
    assert "joined vocabulary" in mixgram_command(line.format("c"))
    assert "joined vocabulary" not in mixgram_command(line.format("b"))


@pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
def test_functions_take_a_models_path(tmp_path):
    model, text = mixgram.train(news.documents(30), topics=2), news.documents(3, seed=1)
    model.save(path := tmp_path / "m")
    assert mixgram.score(path, text) == mixgram.score(model, text)
    assert mixgram.topics(str(path)) == mixgram.topics(model)
    assert mixgram.adapt(path, text).about["recent_tokens"] > 0
    assert mixgram.export(path, tmp_path / "m.arpa").ngrams[0] == len(model.vocabulary) + 1
    assert mixgram.interpolate([path, tmp_path / "m.arpa"], text, engine="em").perplexity > 1
    with pytest.raises(mixgram.InputError, match="needs a situation model"):
        mixgram.evaluate_situations(path, ["hello"])
    with pytest.raises(mixgram.InputError, match="Give a language model first"):
        mixgram.topics(json)
