"""Generated data whose true model is known."""

import numpy as np


def sentences(count, topics=3, seed=0, world=0, words=30, length=10):
    """Documents of five sentences, each drawn from one of some unigram topics."""
    tables = np.random.default_rng([world, topics]).dirichlet(np.full(words, 0.3), topics)
    rng = np.random.default_rng([world, seed, 1])
    lines = [
        " ".join(f"w{word}" for word in rng.choice(words, length, p=tables[topic]))
        for topic in rng.integers(topics, size=count)
    ]
    return [{"text": "\n".join(lines[first : first + 5])} for first in range(0, count, 5)]


def columns(tokens, weights=(0.5, 0.3, 0.2), likeness=3.0, seed=0):
    """What some unigram models give to the tokens of their mixture. Alike at a high `likeness`."""
    tables = np.random.default_rng(0).dirichlet(np.full(50, likeness), len(weights))
    words = np.random.default_rng(seed).choice(50, tokens, p=np.array(weights) @ tables)
    return tables[:, words].T.clip(1e-300)
