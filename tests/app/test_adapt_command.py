import json
from pathlib import Path

import news
import pytest


@pytest.fixture
def command(mixgram_command):
    records = (
        record | {"date": f"2024-03-{day + 1:02}", "label": "ab"[day % 2]}
        for day, record in enumerate(news.recent_documents(20))
    )
    Path("recent.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
    mixgram_command("train train.jsonl -o old")
    return mixgram_command


def test_adapt_reports_coverage_and_its_result_can_be_used(command):
    figures = command("adapt old recent.jsonl -o new --json")
    assert figures["coverage_before"] < figures["coverage_after"] <= 1
    assert command("score new recent.jsonl --json")["unknown"] == 0
    command("export new new.arpa")
    assert command("adapt new.arpa test.jsonl -o again --add-words 1 --json")["added_words"] == 1


@pytest.mark.parametrize(
    ("flags", "days"),
    [
        ("--last-days 5", range(15, 20)),
        ("--since 2024-03-03 --until 2024/3/6", range(2, 6)),
        ("--label b --last-days 4", [17, 19]),
    ],
)
def test_documents_are_chosen_by_label_and_date(command, flags, days):
    texts = [news.recent_documents(20)[day]["text"] for day in days]
    tokens = sum(len(text.split()) + text.count("\n") + 1 for text in texts)
    assert command(f"adapt old recent.jsonl -o new {flags} --json")["recent_tokens"] == tokens
    assert command(f"train recent.jsonl -o new {flags} --json")["tokens"] == tokens
    assert command(f"score old recent.jsonl {flags} --json")["tokens"] == tokens


def test_an_empty_file_leaves_the_model_as_it_was(command):
    Path("empty.txt").touch()
    command("adapt old empty.txt -o new")
    assert command("score new test.jsonl") == command("score old test.jsonl")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("recent.jsonl --label c", "Its labels are 'a, b'"),
        ("recent.jsonl --since 2025-01-01", "run from 2024-03-01 to 2024-03-20"),
        ("recent.jsonl --since 1/2/24", "unreadable or ambiguous"),
        ("test.jsonl --last-days 3", "test.jsonl, line 1: there is no date"),
        ("recent.jsonl --tokenize characters", "characters tokeniser"),
        ("missing.txt", "no such file"),
    ],
)
def test_a_failed_run_names_its_cause_and_spares_the_model(command, arguments, cause):
    before = Path("old").read_bytes()
    assert cause in command(f"adapt old {arguments} -o old", status=2)
    assert Path("old").read_bytes() == before


def test_phrases_are_trained_and_listed(command):
    figures = command("train train.jsonl -o joined --phrases 7 --phrase-min-count 5 --json")
    assert figures["phrases"] == len(command("phrases joined --json")["phrases"]) == 7
    assert figures["tokens"] == command("score joined train.jsonl --json")["tokens"]
    assert "no phrases" in command("phrases old", status=2)
    assert "need --phrases" in command("train train.jsonl -o m --keep-size", status=2)
