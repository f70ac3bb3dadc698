"""Small generated data for the examples, from models whose parameters are known."""

import numpy as np

COMMON = ["the", "a", "of", "and", "in", "was"]
SUBJECTS = {
    "markets": ["shares", "bank", "profit", "rose", "fell", "price", "trade", "fund"],
    "weather": ["rain", "wind", "cold", "sunny", "storm", "cloud", "frost", "warm"],
    "sport": ["match", "goal", "team", "won", "lost", "coach", "season", "score"],
}
STAGES = ["hello morning speaking", "when where much cost", "thanks goodbye cheers"]
#: Two origins of names, which read some of the same letters differently.
ORIGINS = [
    {"ja": "жа", "che": "ше", "ro": "ро", "mi": "ми", "lou": "лу", "gi": "жи"},
    {"ja": "я", "che": "хе", "ro": "ро", "mi": "ми", "wa": "ва", "ki": "ки"},
]


def news(count, seed, subjects=tuple(SUBJECTS)):
    """Return documents of six sentences, each mostly on one of the subjects."""
    rng = np.random.default_rng(seed)

    def sentence(subject):
        own = SUBJECTS[subject if rng.random() < 0.9 else rng.choice(list(SUBJECTS))]
        return " ".join(rng.choice(COMMON + own, 3 + rng.geometric(0.25)))

    return [{"text": "\n".join(map(sentence, [s] * 6))} for s in rng.choice(subjects, count)]


def calls(count, seed):
    """Return the utterances of calls that pass through three stages, without their labels."""
    rng = np.random.default_rng(seed)
    return [
        {"sequence": call, "text": " ".join(rng.choice([*words.split(), "um", "yes"], 3))}
        for call in range(count)
        for words in STAGES
        for _ in range(rng.geometric(0.4))
    ]


def names(count, seed):
    """Return pairs of a name and its Cyrillic spelling."""
    rng = np.random.default_rng(seed)

    def name(origin):
        parts = rng.choice(list(origin), rng.integers(3, 6))
        return "".join(parts), "".join(origin[part] for part in parts)

    return [name(ORIGINS[k]) for k in rng.integers(2, size=count)]
