import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import talks

import mixgram


def test_training_decoding_and_evaluating(mixgram_command):
    Path("call.toml").write_text(talks.CALL_RULES)
    test = talks.calls(3, seed=1)
    for name, records in (("calls", talks.calls()), ("later", test)):
        Path(f"{name}.jsonl").write_text("".join(json.dumps(r) + "\n" for r in records))
    trained = mixgram_command("situations train calls.jsonl -o m --rules call.toml --json")
    assert (trained["rules"], trained["states"]) == ("call", 4)
    for flags in ("--plot timeline.svg", "--live"):
        printed = mixgram_command(f"situations decode m later.jsonl {flags}")
        answers = [json.loads(line) for line in printed.splitlines()]
        right = [a["situation"] == r["truth"] for a, r in zip(answers, test, strict=True)]
        assert sum(right) >= len(right) - 1
        assert all(0 < answer["probability"] <= 1 for answer in answers)
    assert ">goodbye<" in Path("timeline.svg").read_text()
    figures = mixgram_command("situations evaluate m later.jsonl --live --json")
    assert (figures["accuracy"], figures["pitches"]) == (sum(right) / len(right), 9)
    assert mixgram_command("situations pairs m --json")["stay"][0]["probability"] > 0.8
    assert "must end in" in mixgram_command("situations decode m later.jsonl --plot a.txt", 2)
    assert "a situation model" in mixgram_command("score m later.jsonl", 2)
    failed = mixgram_command("situations train later.jsonl -o n --rules baseball", 2)
    assert "later.jsonl, line 1: the situation is 'greeting'" in failed


def test_the_hmm_alone_decodes_around_a_score_in_another_column(mixgram_command):
    Path("rally.toml").write_text(talks.RALLY_RULES)
    Path("rallies.jsonl").write_text("".join(json.dumps(r) + "\n" for r in talks.rallies()))
    board = {"turn": 8, "shot": 0, "points": 1}
    Path("now.jsonl").write_text(json.dumps({"text": "um", "board": board}) + '\n{"text": "wow"}\n')
    line = "situations train rallies.jsonl -o m --rules rally.toml --method hmm --json"
    assert mixgram_command(line)["method"] == "hmm"
    for flags in ("", "--live"):
        line = f"situations decode m now.jsonl --given --situation-column board {flags}"
        answers = [json.loads(each)["situation"] for each in mixgram_command(line).splitlines()]
        assert answers == [board, board | {"points": 3}]


def test_a_recognisers_own_output_is_tuned_on_decoded_and_evaluated(mixgram_command):
    Path("calls.jsonl").write_text("".join(json.dumps(r) + "\n" for r in talks.calls()))
    heard = talks.calls(4, seed=1)
    lines = [
        f"STAT: input speechfile: u{n}.wav\nsentence1: {r['text']} erm\nscore1: -1\n"
        f"sentence2: {r['text']}\nscore2: -1.1"
        for n, r in enumerate(heard)
    ]
    Path("julius.log").write_text("\n".join(lines))
    Path("said").write_text("".join(f"u{n} {r['text']}\n" for n, r in enumerate(heard)))
    line = "situations train calls.jsonl -o m --dev julius.log --dev-references said --json"
    assert mixgram_command(line)["tuned_on_lists"] == len(heard)
    answers = map(json.loads, mixgram_command("situations decode m julius.log").splitlines())
    found = [(answer["id"], answer["text"], answer["situation"]) for answer in answers]
    assert [each[:2] for each in found] == [(f"u{n}", r["text"]) for n, r in enumerate(heard)]
    # Tuning on lists that are easy to rank must not drown the evidence for the situations.
    assert np.mean([each[2] == r["truth"] for each, r in zip(found, heard, strict=True)]) > 0.9
    figures = mixgram_command("situations evaluate m julius.log --references said --json")
    assert figures["first_best_word_accuracy"] < figures["word_accuracy"] == 1


def test_nameless_states_are_judged_by_their_commonest_labels(mixgram_command):
    for name, records in (("hidden", talks.calls(labelled=0)), ("later", talks.calls(9, seed=1))):
        Path(f"{name}.jsonl").write_text("".join(json.dumps(r) + "\n" for r in records))
    assert "no record has a 'situation'" in mixgram_command("situations train hidden.jsonl -o m", 2)
    mixgram_command("situations train hidden.jsonl -o m --states 4")
    assert mixgram_command("situations evaluate m later.jsonl --json")["accuracy"] > 0.7
    line = "situations decode m later.jsonl --plot a.svg --sequence x"
    assert "Its sequences are: '0', '1'" in mixgram_command(line, 2)


def test_labels_that_no_font_has_are_pointed_out_unless_the_plot_is_svg(tmp_path):
    records = [{"text": word, "situation": "\U00013000" + word} for word in "abab"]
    model = mixgram.train_situations(records, topics=0)
    with warnings.catch_warnings(action="error"):
        mixgram.plot_timeline(model, records, tmp_path / "a.svg")
    with pytest.warns(mixgram.InputWarning, match="show as boxes"):
        mixgram.plot_timeline(model, records, tmp_path / "a.png")


def test_columns_are_named_and_each_sequence_has_its_likelihood(mixgram_command):
    for name in "ab":
        rows = [f"{name}{n // 10},{'qr'[n % 2]},{('why', 'so')[n % 2]}" for n in range(40)]
        Path(f"{name}.csv").write_text("\n".join(["talk,act,text", *rows]))
    data = "a.csv b.csv --sequence-column talk"
    mixgram_command(f"situations train {data} --situation-column act --topics 0 -o m")
    printed = mixgram_command(f"situations score m {data} --json")
    read = mixgram.read_utterances([Path("a.csv"), Path("b.csv")], sequence_column="talk")
    expected = mixgram.load("m").log_likelihoods(read)
    assert len(expected) == 8
    found = {row["sequence"]: row["log_likelihood"] for row in printed["sequences"]}
    assert found == pytest.approx(expected)
