"""Diagnosing the Reuters trigram mixture, against fitting it by `mcmc`.

The fit's time is that of the sampler alone, without reading, the start or the predictor. The
diagnosis is the whole command with held-out text and a report, from a cold process.

    python benchmarks/diagnostics.py DATA_FOLDER
"""

import sys
import tempfile
from pathlib import Path

from harness import print_table, run_measured

_FIT = """
import sys, mixgram
corpus = mixgram.read_corpus(sys.argv[1], vocab_size=20_000)
fit = mixgram.fit(mixgram.TopicMixture(order=3, topics=8), corpus, "mcmc")
fit.predictor().save(sys.argv[2])
print(fit.seconds)
"""


def main(folder: Path) -> None:
    train, test = (folder / "text" / "reuters" / f"{part}.jsonl.gz" for part in ("train", "test"))
    with tempfile.TemporaryDirectory() as scratch:
        model = Path(scratch) / "reuters.mixgram"
        fitted = run_measured([sys.executable, "-c", _FIT, train, model])
        command = [sys.executable, "-m", "mixgram", "diagnose", model, test, "--out", scratch]
        diagnosed = run_measured(command)
    sampling = float(fitted.output)
    print(diagnosed.output)
    print_table(
        ["step", "seconds", "of the sampler's", "peak GB"],
        [
            [name, f"{seconds:.1f}", f"{seconds / sampling:.2f}", f"{usage.peak_bytes / 1e9:.2f}"]
            for name, seconds, usage in [
                ("sampling", sampling, fitted),
                ("all of training", fitted.seconds, fitted),
                ("diagnose", diagnosed.seconds, diagnosed),
            ]
        ],
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
