"""Generated names from two origins, which read the same letters in different ways."""

from functools import cache

import numpy as np

from mixgram.tasks.transliteration.training import train_transliterator

_SHARED = {"ma": "ма", "no": "но", "li": "ли", "ru": "ру"}
#: Each origin has syllables of its own, and its own reading of "ge" and "ch".
ORIGINS = (
    _SHARED | {"ge": "же", "cha": "ша", "bou": "бу", "vi": "ви", "deau": "до", "pe": "пе"},
    _SHARED | {"ge": "ге", "cha": "ха", "kei": "кай", "zu": "цу", "sto": "што", "fa": "фа"},
)


@cache
def generated(count, seed=0):
    """(source, target, origin), with distinct sources."""
    rng, names = np.random.default_rng(seed), {}
    while len(names) < count:
        origin = int(rng.integers(2))
        parts = rng.choice(list(ORIGINS[origin]), rng.integers(3, 6))
        if any(part not in ORIGINS[1 - origin] for part in parts):
            names["".join(parts)] = "".join(ORIGINS[origin][part] for part in parts), origin
    return [(source, *rest) for source, rest in names.items()]


def pairs(start, stop):
    return [row[:2] for row in generated(700)[start:stop]]


@cache
def trained(method):
    classes = {} if method in ("ab", "jsc") else {"classes": 2}
    classes |= {"engine": "vb"} if method == "py-lst" else {}  # which is quicker than sampling
    return train_transliterator(pairs(0, 500), method=method, dev=pairs(500, 600), **classes)
