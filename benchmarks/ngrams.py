"""The n-gram engine against KenLM, as whole commands with a warm compilation cache.

python benchmarks/ngrams.py DATA_FOLDER
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import best_times, print_table, run_measured
from peers import has_kenlm, kenlm_score, kenlm_train, mixgram, unpack

SCORED_TOKENS = 20_000_000


def against_kenlm(reuters: Path, work: Path) -> None:
    train = unpack(reuters / "train.txt.gz", work / "train")
    long = work / "long"
    unseen = b"".join(
        unpack(reuters / f"{n}.txt.gz", work / n).read_bytes() for n in ("dev", "test")
    )
    long.write_bytes(unseen * round(SCORED_TOKENS / len(unseen.split())))
    rows = []
    for order in (3, 5):
        ours = work / f"ours{order}"
        theirs = work / f"kenlm{order}"
        commands = {
            "train": partial(mixgram, "train", train, "-o", ours, "--order", order),
            "KenLM train": partial(kenlm_train, train, order, theirs),
            "score": partial(mixgram, "score", ours, long),
            "KenLM score": partial(kenlm_score, theirs, long),
        }
        times = best_times(commands, repeats=3)
        total = json.loads(mixgram("score", ours, work / "test", "--json").output)[
            "log10_probability"
        ]
        assert np.isclose(total, float(kenlm_score(theirs, work / "test").output), rtol=1e-6)
        for job, mine, peer in (
            ("train, s", times["train"], times["KenLM train"]),
            ("score 20M tokens, s", times["score"], times["KenLM score"]),
            ("model file, MB", ours.stat().st_size / 1e6, theirs.stat().st_size / 1e6),
        ):
            rows.append([order, job, f"{mine:.2f}", f"{peer:.2f}", f"{mine / peer:.2f}"])
    print_table(["order", "Reuters", "mixgram", "KenLM", "ratio"], rows)


def generate(path: Path, tokens: int) -> Path:
    """Words drawn by Zipf's law from no fixed vocabulary, so words and n-grams keep coming."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        for _ in range(tokens // 100_000):
            lines = rng.zipf(1.3, (5000, 20)).tolist()
            file.writelines(" ".join(f"w{word:x}" for word in line) + "\n" for line in lines)
    return path


def growth(work: Path) -> None:
    runs = {}
    for tokens in (2_000_000, 20_000_000):
        text = generate(work / "generated", tokens)
        tries = [mixgram("train", text, "-o", work / "grown") for _ in range(2)]
        runs[f"{tokens:,} tokens"] = min(t.seconds for t in tries), tries[-1].peak_bytes / 1e6
    small, large = runs.values()
    rows = [[name, f"{seconds:.2f}", f"{peak:.0f}"] for name, (seconds, peak) in runs.items()]
    rows.append(["ratio", *(f"{value:.1f}" for value in np.divide(large, small))])
    print_table(["trigrams on generated text", "seconds", "peak MB"], rows)


def startup(reuters: Path, work: Path) -> None:
    (work / "line").write_text("the company said\n")
    mixgram("train", reuters / "train.txt.gz", "-o", work / "model")
    rows = []
    for job, module, arguments in (
        ("--help", "typer", ["--help"]),
        ("score one line", "numba", ["score", work / "model", work / "line"]),
        ("sample five sentences", "numba", ["sample", work / "model", "-n", 5]),
    ):
        peer = partial(run_measured, [sys.executable, "-c", f"import {module}"])
        runs = [(mixgram(*arguments).seconds, peer().seconds) for _ in range(9)]
        mine, theirs = np.min(runs, axis=0)
        rows.append(
            [job, f"{mine:.3f}", f"import {module}", f"{theirs:.3f}", f"{mine / theirs:.2f}"]
        )
    print_table(["start-up", "seconds", "against", "seconds", "ratio"], rows)


def main(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        startup(folder / "text" / "reuters", Path(scratch))
        if has_kenlm():
            against_kenlm(folder / "text" / "reuters", Path(scratch))
        growth(Path(scratch))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
