"""Small generated data for the situation models."""

import numpy as np

TRANSITIONS = np.array([[0.85, 0.15], [0.3, 0.7]])
WORDS = np.array([[0.7, 0.2, 0.1], [0.1, 0.2, 0.7]])

#: A call goes through its stages in order, and may go back from the fix to the problem.
CALL_RULES = """\
name = "call"
keywords = ["thanks"]

[fields]
stage = ["greeting", "problem", "fix", "goodbye"]

[[moves]]
event = "stay"

[[moves]]
event = "advance"
add = { stage = 1 }

[[moves]]
event = "relapse"
when = { stage = "fix" }
set = { stage = "problem" }
"""
STAGES = {
    "greeting": "hello good morning",
    "problem": "it is broken again",
    "fix": "try the switch",
    "goodbye": "thanks bye now",
}


def two_states(sequences=4, length=30, labelled=0.0, words=3, speakers=False, seed=0):
    """From a known HMM over the words a, b and c. `truth` is the state, labelled or not."""
    rng, records = np.random.default_rng(seed), []
    for sequence in range(sequences):
        state = rng.integers(2)
        for _ in range(length):
            state = rng.choice(2, p=TRANSITIONS[state])
            text = " ".join(rng.choice(list("abc"), words, p=WORDS[state]))
            record = {"sequence": f"s{sequence}", "text": text, "truth": "xy"[state]}
            if rng.random() < labelled:
                record["situation"] = record["truth"]
            records.append(record | ({"speaker": "AB"[rng.integers(2)]} if speakers else {}))
    return records


def calls(count=30, labelled=1.0, seed=0):
    rng, records = np.random.default_rng(seed), []
    for call in range(count):
        for stage, words in STAGES.items():
            for _ in range(rng.integers(1, 4)):
                text = " ".join(rng.choice([*words.split(), "um"], 3))
                record = {"sequence": call, "text": text, "truth": stage}
                records.append(record | ({"situation": stage} if rng.random() < labelled else {}))
    return records


#: A rally has two shots a turn. A hit scores a point, and a smash two, up to five.
RALLY_RULES = """\
name = "rally"
typed = true

[fields]
turn = { from = 1 }
shot = { from = 0, to = 1, carry = "turn" }
points = { from = 0, to = 5, total = true }

[[moves]]
event = "miss"
add = { shot = 1 }

[[moves]]
event = "hit"
add = { shot = 1, points = 1 }

[[moves]]
event = "smash"
add = { points = 2 }
"""
#: Each event's shots and points, and its words.
RALLY = {
    "miss": (1, 0, "wide wide net"),
    "hit": (1, 1, "good good net"),
    "smash": (0, 2, "good wow"),
}


def rally_scores(events, shots=0, points=0):
    """The situation after each event, worked out without the rules."""
    for event in events:
        shots, points = shots + RALLY[event][0], points + RALLY[event][1]
        yield {"turn": 1 + shots // 2, "shot": shots % 2, "points": points}


def rallies(count=40, seed=0):
    rng, records = np.random.default_rng(seed), []
    for rally in range(count):
        events = rng.choice(list(RALLY), 5, p=[0.5, 0.35, 0.15])
        for event, score in zip(events, rally_scores(events), strict=True):
            text = " ".join(rng.choice([*RALLY[event][2].split(), "um"], 2))
            records += [{"sequence": rally, "text": text, "situation": score}] * (
                score["points"] < 6
            )
    return records
