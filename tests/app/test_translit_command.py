"""`mixgram translit`, as a user calls it."""

import io
import re
import subprocess
import sys
from pathlib import Path

import names
import pytest

import mixgram
from mixgram.data.transliteration.pairs import read_pairs


@pytest.fixture
def command(mixgram_command):
    """In a folder with the model `m`, and new names in `pairs` and `words`."""
    names.trained("best").save("m")
    Path("pairs").write_text("".join(f"{s}\t{t}\n" for s, t in names.pairs(600, 700)))
    Path("words").write_text("Gevi\ngezu\n")
    return mixgram_command


def test_apply_prints_source_rank_candidate_and_probability(command):
    rows = [line.split("\t") for line in command("translit apply m words --nbest 2").splitlines()]
    assert [row[:2] for row in rows] == [["Gevi", "1"], ["Gevi", "2"], ["gezu", "1"], ["gezu", "2"]]
    assert [rows[0][2], rows[2][2]] == ["жеви", "гецу"]
    assert float(rows[1][3]) < float(rows[0][3]) <= 0


def test_explanations_as_text_and_json(command):
    Path("words").write_text("mavi")
    found = command("translit apply m words --nbest 1 --explain --json")
    *_, cut, classes = command("translit apply m words --nbest 1 --explain").split("\t")
    assert [unit.split("/") for unit in cut.split()] == found["cut"]
    assert list(map(float, classes.split())) == pytest.approx(found["classes"], abs=1e-3)


def test_line_ends_change_nothing(command):
    Path("windows").write_bytes(b"Gevi\r\ngezu\r\n")
    assert command("translit apply m windows") == command("translit apply m words")


def test_news_results(command):
    Path("out.xml").write_text(command("translit apply m words --nbest 1 --xml"))
    assert list(read_pairs("out.xml")) == [("Gevi", "жеви"), ("gezu", "гецу")]


def test_a_lexicon_of_variants_up_to_a_mass(command):
    lines = command("translit apply m words --lexicon kaldi --mass 0.5").splitlines()
    assert lines == ["Gevi 1.0000 ж е в и", "gezu 1.0000 г е ц у"]
    assert "kaldi, mfa" in command("translit apply m words --lexicon htk", 2)
    assert "Leave out" in command("translit apply m words --lexicon mfa --json", 2)


def test_doubtful_words_are_set_apart(command):
    Path("words").write_text("mavi\nmage\n")  # nothing tells the second one's origin
    sure = command("translit apply m words --nbest 1 --sure 0.9 --json")
    doubtful = command("translit apply m words --nbest 1 --doubtful 0.9 --json")
    assert (sure["source"], doubtful["source"]) == ("mavi", "mage")
    assert sure["confidence"] >= 0.9 > doubtful["confidence"]
    assert "at most 1" in command("translit apply m words --sure 90", 2)


def test_score_weighs_a_sources_candidates(command):
    Path("list").write_text("gevi,геви\ngevi,жеви\n")
    wrong, right = (line.split("\t") for line in command("translit score m list").splitlines())
    assert (wrong[1], right[1]) == ("геви", "жеви")
    assert float(wrong[2]) < float(right[2])


def test_train_in_reverse_and_evaluate(command):
    with Path("pairs").open("a") as file:
        print("ma" * 30, "м", sep="\t", file=file)
    trained = command("translit train pairs -o r --method jsc --reverse --json")
    assert (trained["pairs"], trained["skipped"]) == (100, 1)
    assert trained["skipped_pairs"][0]["place"] == "pairs, line 101"
    figures = command("translit evaluate r pairs --reverse --json")
    assert (figures["sources"], figures["accuracy"] > 0.9) == (101, True)
    assert "has no classes" in command("translit classes r", 2)


def test_each_class_shows_names_of_one_origin(command):
    origins = {source: origin for source, _, origin in names.generated(700)}
    profiles = command("translit classes m --json")["classes"]
    found = [{origins[source] for source, _ in profile["names"]} for profile in profiles]
    assert found in ([{0}, {1}], [{1}, {0}])
    assert "class 2: " in command("translit classes m")


def test_bad_calls(command):
    Path("words").write_text("gevi\n" + "a" * 5000)
    assert "words, line 2" in command("translit apply m words", 2)
    assert "nbest" in command("translit apply m words --nbest 0", 2)
    assert "would be lost" in command("translit train pairs -o pairs", 2)
    assert "a transliterator" in command("score m words", 2)


@pytest.mark.parametrize("line", ["apply m words", "train pairs -o t"])
def test_torch_is_never_imported(command, line):
    command(f"translit {line}")
    arguments = [sys.executable, "-X", "importtime", "-m", "mixgram", "translit", *line.split()]
    log = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    imported = {entry.rpartition("|")[2].strip() for entry in log.splitlines()}
    assert "numba" in imported
    assert not imported & {"torch", "pyro", "arviz"}


def test_named_columns_in_several_files(command):
    for name, part in {"a.csv": names.pairs(0, 10), "b.csv": names.pairs(10, 30)}.items():
        Path(name).write_text("en,ru,count\n" + "".join(f"{s},{t},1\n" for s, t in part))
    files = "a.csv b.csv --source-column en --target-column ru"
    assert command(f"translit train {files} -o t --method ab --keep-case --json")["pairs"] == 30
    assert not mixgram.load("t").source.folded
    assert command(f"translit evaluate m {files} --json")["sources"] == 30
    assert command("translit apply m a.csv b.csv --source-column en --nbest 1").count("\n") == 30


def test_no_score_is_null(command):
    Path("list").write_text("юя\tма\n")
    assert command("translit score m list --json")["log10_probability"] is None


def test_words_from_a_pipe_are_answered_as_they_arrive(command, monkeypatch, capsys):
    answers = []

    class Pipe(io.RawIOBase):
        def readable(self):
            return True

        def readinto(self, buffer):
            answers.append(capsys.readouterr().out.split("\t")[0])
            line = next(lines, b"")
            buffer[: len(line)] = line
            return len(line)

    lines = iter([b"gevi\n", b"gezu\n"])
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(Pipe())))
    command("translit apply m - --nbest 1")
    assert answers[:3] == ["", "gevi", "gezu"]


def test_a_declared_unknown_word_is_exported_once(mixgram_command):
    Path("words.txt").write_text("<eps> 0\n<UNK> 1\nthe 2\nsport0 3\n")
    mixgram_command("train train.jsonl -o lm --order 1 --vocab words.txt")
    mixgram_command("export lm lm.arpa --unknown <UNK>")
    assert re.findall("(?i)<unk>", Path("lm.arpa").read_text()) == ["<UNK>"]
