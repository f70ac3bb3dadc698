"""Fits the cache weights that serve a model which was not tuned for its own.

They are the best single set for Kneser-Ney trigrams on the development text of three corpora,
read both as documents and as one stream.

    python benchmarks/cache_weights.py DATA_FOLDER
"""

import sys
from pathlib import Path

import numpy as np

import mixgram
from mixgram.models.gates.cached import cache_opinions, tune_cache_weights
from mixgram.models.gates.gate import Opinions

SPLITS = [
    ("ptb/ptb.train.txt.gz", "ptb/ptb.valid.txt.gz"),
    ("reuters/train.txt.gz", "reuters/dev.txt.gz"),
    ("reuters/train.jsonl.gz", "reuters/dev.jsonl.gz"),
    ("brown/train.jsonl.gz", "brown/dev.jsonl.gz"),
]


def main(folder: Path) -> None:
    parts = []
    for train, dev in SPLITS:
        model = mixgram.train(mixgram.read_corpus(folder / "text" / train, vocab_size=20_000))
        parts.append(cache_opinions(model, mixgram.read_corpus(folder / "text" / dev, like=model)))
    opinions = Opinions.joined(parts, axis=1)
    start = np.repeat([[-4.0], [0.3]], len(opinions.features), axis=1)
    for row in tune_cache_weights(opinions, start).round(2).tolist():
        print(f"    {tuple(row)},")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
