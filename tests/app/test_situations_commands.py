import json
from pathlib import Path

import talks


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
