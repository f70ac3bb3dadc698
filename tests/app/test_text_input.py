"""Several input files, named columns and named formats on the command line."""

from pathlib import Path


def test_several_files_are_one_text(mixgram_command):
    Path("both.jsonl").write_text(Path("train.jsonl").read_text() + Path("dev.jsonl").read_text())
    for command in ("train {} -o m", "score m {}", "adapt m {} -o n"):
        several, one = (
            mixgram_command(command.format(files) + " --json")
            for files in ("train.jsonl dev.jsonl", "both.jsonl")
        )
        assert several == one


def test_columns_are_chosen_by_name(mixgram_command):
    Path("a.csv").write_text("n,act,day,said\n1,ask,2024-01-01,a b\n2,ask,2024-02-01,c\n3,tell,,d")
    named = "--text-column said --label-column act --date-column day --label ask --since 2024-01-15"
    assert mixgram_command(f"train a.csv -o m {named} --id-column n --json")["tokens"] == 2
    assert mixgram_command(f"score m a.csv {named} --json")["tokens"] == 2
    refusal = mixgram_command("train a.csv -o m --text-column said --label-column akt", status=2)
    assert "n, act, day, said" in refusal
    assert "--label-column" in refusal


def test_a_format_may_be_named(mixgram_command):
    Path("text").write_text("first a b\nsecond c")
    assert mixgram_command("train text -o m --format kaldi --json")["tokens"] == 5
    assert mixgram_command("score m text --format kaldi --json")["unknown"] == 0
    assert "Choose from" in mixgram_command("score m text --format word", status=2)


def test_a_word_list_and_a_text_in_kaldis_spelling_have_one_unknown_word(mixgram_command):
    words = ["<eps>", "<UNK>", "a", "b", "c", "d", "#0"]
    Path("words.txt").write_text("".join(f"{word} {n}\n" for n, word in enumerate(words)))
    Path("a.txt").write_text("a <UNK> b\nc other d")
    mixgram_command("train a.txt --vocab words.txt -o m")
    assert mixgram_command("score m a.txt --json")["unknown"] == 2
    mixgram_command("export m m.arpa --unknown <UNK>")
    assert "<unk>" not in Path("m.arpa").read_text()
