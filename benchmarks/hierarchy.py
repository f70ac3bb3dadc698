"""The hierarchical mixture beside Kneser-Ney and the Dirichlet mixture, as whole commands.

Usage: python benchmarks/hierarchy.py DATA [reuters] [other_texts]
"""

import gzip
import json
import random
import sys
import tempfile
from pathlib import Path

import peers
from harness import best_times, print_table

import mixgram

TOPICS, WORDS = ("--topics", 8), ("--vocab-size", 20_000)
PLAIN, DIRICHLET, DEFAULT = (), ("--model", "topics", *TOPICS), TOPICS
RUN = 3  # lines that stay together in the shuffled text


def perplexity(model: Path, text: Path) -> str:
    return f"{mixgram.score(model, text).perplexity:.1f}"


def scoring_seconds(path: Path, text: Path) -> float:
    """On one thread, with the model loaded and the text read."""
    model = mixgram.load(path)
    model = model.following("filter") if model.follows_text else model
    corpus = mixgram.read_corpus(text, like=model)
    return best_times({"": lambda: mixgram.score(model, corpus)}, repeats=3)[""]


def reuters(data: Path, work: Path) -> None:
    train, test = (data / f"text/reuters/{part}.jsonl.gz" for part in ("train", "test"))
    engines = [(*TOPICS, "--engine", engine) for engine in ("em", "svi", "mcmc")]
    model, rows = work / "model", []
    (work / "tiny").write_text("the cat sat\nshares fell today\n" * 20)
    mixgram.set_threads(1)
    for flags in (PLAIN, ("--smoothing", "py"), DIRICHLET, DEFAULT, *engines):
        peers.mixgram("train", work / "tiny", "-o", model, *flags)  # compiles
        used = peers.mixgram("train", train, "-o", model, *WORDS, *flags)
        costs = f"{used.cpu_seconds:.0f}", f"{used.peak_bytes / 1e9:.2f}"
        sizes = f"{model.stat().st_size / 1e6:.0f}", f"{scoring_seconds(model, train):.2f}"
        rows.append([" ".join(map(str, flags)), perplexity(model, test), *costs, *sizes])
    print_table(["flags", "perplexity", "CPU seconds", "peak GB", "file MB", "scoring, s"], rows)


def shuffled(source: Path, target: Path) -> Path:
    """Write the documents' lines as one plain file, in runs of `RUN` in a random order."""
    with gzip.open(source, "rt", encoding="utf-8") as records:
        documents = [json.loads(record)["text"].splitlines() for record in records]
    runs = [lines[i : i + RUN] for lines in documents for i in range(0, len(lines), RUN)]
    random.Random(0).shuffle(runs)
    target.write_text("".join(f"{line}\n" for run in runs for line in run), encoding="utf-8")
    return target


def other_texts(data: Path, work: Path) -> None:
    parts, model = ("train", "test"), work / "model"
    texts = {
        "Penn Treebank, one file": [data / f"text/ptb/ptb.{part}.txt.gz" for part in parts],
        "Reuters, one file": [data / f"text/reuters/{part}.txt.gz" for part in parts],
        f"Reuters, shuffled by {RUN} lines": [
            shuffled(data / f"text/reuters/{part}.jsonl.gz", work / part) for part in parts
        ],
    }
    rows = []
    for name, (train, test) in texts.items():
        rows.append([name])
        for flags in (PLAIN, DIRICHLET, DEFAULT):
            peers.mixgram("train", train, "-o", model, *WORDS, *flags)
            rows[-1].append(perplexity(model, test))
    print_table(["text", "Kneser-Ney", "Dirichlet", "hierarchical"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (reuters, other_texts)}
    for name in sys.argv[2:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(sys.argv[1]), Path(folder))
