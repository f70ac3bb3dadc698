"""Adapting against retraining, and what fixed phrases gain and cost.

python benchmarks/adaptation.py DATA_FOLDER
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import best_times, print_table
from peers import mixgram as command
from peers import unpack

import mixgram
from mixgram.analysis.studies.study import gain
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.tasks.scoring import perplexity, token_units

WORDS = 20_000


def prediction(
    train: mixgram.Corpus, dev: mixgram.Corpus, test: mixgram.Corpus, work: Path
) -> None:
    old = mixgram.train(train)
    adapt = partial(mixgram.adapt, add_words=0)
    mixgram.export(old, work / "old.arpa")
    both = np.concatenate([train.tokens, dev.tokens])
    models = {
        "the old model": old,
        "the paper's formula, Katz": adapt(old, dev, recipe="paper"),
        "the paper's formula, Kneser-Ney": adapt(old, dev, recipe="paper", smoothing="kn"),
        "the default, from an ARPA file": adapt(mixgram.load(work / "old.arpa"), dev),
        "the default": adapt(old, dev),
        "retrained on both texts": estimate_ngram(both, train.vocabulary, 3),
    }
    scored = {name: model.probabilities(test) for name, model in models.items()}
    rows = [
        [name, f"{perplexity(p):.2f}", gain(p, scored["the old model"], token_units(test))]
        for name, p in scored.items()
    ]
    print_table(["Reuters trigrams", "test perplexity", "gain (%)"], rows)


def costs(train: Path, dev: Path, corpus: mixgram.Corpus, work: Path) -> None:
    old = train.read_bytes()
    lines = dev.read_bytes().splitlines(keepends=True)
    tenth = b"".join(lines[: old.count(b"\n") // 10])
    (work / "tenth").write_bytes(tenth)
    (work / "both").write_bytes(old + tenth)
    command("train", train, "-o", work / "old", "--vocab-size", WORDS)
    times = best_times(
        {
            "adapt": partial(command, "adapt", work / "old", work / "tenth", "-o", work / "new"),
            "retrain": partial(
                command, "train", work / "both", "-o", work / "new", "--vocab-size", WORDS
            ),
            "adapt call": lambda: mixgram.adapt(work / "old", work / "tenth").save(work / "new"),
            "retrain call": lambda: mixgram.train(
                mixgram.read_corpus(work / "both", vocab_size=WORDS)
            ).save(work / "new"),
            "pairs": partial(mixgram.add_phrases, corpus, 2000),
            "triples": partial(mixgram.add_phrases, corpus, 2000, longest=3),
            "train": partial(mixgram.train, corpus),
        },
        repeats=7,
    )
    pairs = [
        ("`adapt` on a tenth more text", "adapt", "`train` on both", "retrain"),
        ("the same in Python, from file to file", "adapt call", "`train` on both", "retrain call"),
        ("`add_phrases`, pairs", "pairs", "a trigram model, in Python", "train"),
        ("`add_phrases`, triples too", "triples", "the same", "train"),
    ]
    rows = [
        [job, f"{times[a]:.2f}", peer, f"{times[b]:.2f}", f"{times[a] / times[b]:.2f}"]
        for job, a, peer, b in pairs
    ]
    print_table(["Reuters", "seconds", "against", "seconds", "ratio"], rows)


def main(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        reuters = folder / "text" / "reuters"
        train = mixgram.read_corpus(reuters / "train.jsonl.gz", vocab_size=WORDS)
        dev, test = (
            mixgram.read_corpus(reuters / f"{n}.jsonl.gz", like=train) for n in ("dev", "test")
        )
        prediction(train, dev, test, work)
        costs(*(unpack(reuters / f"{n}.txt.gz", work / n) for n in ("train", "dev")), train, work)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
