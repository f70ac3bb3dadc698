"""Time and peak memory of whole `train` commands on generated text that keeps growing.

    python benchmarks/scale.py [MILLIONS_OF_TOKENS...] [--scheduler local]

The default is 1, 10 and 90. With a scheduler, the peak is that of the largest single process.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import peers
from harness import print_table

import mixgram

TOPICS = 8
WORDS_A_LINE, LINES_A_DOCUMENT, LINES_AT_ONCE = 20, 25, 50_000


def generated_lines(rng: np.random.Generator, count: int) -> np.ndarray:
    """Word ranks with a heavy tail and no largest one, so new words and n-grams keep coming.

    Half of the words follow from their predecessor. Of the others, all but the commonest are the
    document's topic's own.
    """
    shape = count, WORDS_A_LINE
    scales = np.where(rng.random(shape) < 0.6, 8, 1500)
    words = (scales * rng.pareto(np.where(scales == 8, 0.7, 0.9))).clip(0, 1e9).astype(np.int64)
    topics = rng.integers(TOPICS, size=count // LINES_A_DOCUMENT + 1).repeat(LINES_A_DOCUMENT)
    words += (words > 200) * ((topics[:count, None] - words) % TOPICS)
    follows = rng.random(shape) < 0.5
    choices = rng.geometric(0.4, shape)
    for t in range(1, WORDS_A_LINE):
        successors = (words[:, t - 1] * 2654435761 + choices[:, t] * 40503) % 1009
        words[:, t] = np.where(follows[:, t], successors**2 // 2000, words[:, t])
    return words


def generate(path: Path, tokens: int) -> None:
    rng = np.random.default_rng(0)
    lines = round(tokens / (WORDS_A_LINE + 1))
    layout = " ".join(["w%x"] * WORDS_A_LINE) + "\n"
    with path.open("w") as file:
        for done in range(0, lines, LINES_AT_ONCE):
            words = generated_lines(rng, min(LINES_AT_ONCE, lines - done))
            file.write(layout * len(words) % tuple(words.ravel().tolist()))


def main(sizes: list[float], flags: list[str]) -> None:
    texts, runs = [], []
    with tempfile.TemporaryDirectory() as work:
        text = Path(work) / "text"
        model = Path(work) / "model"
        generate(text, 100_000)
        peers.mixgram("train", text, "-o", model, "--topics", TOPICS, *flags)  # compiles
        for millions in sizes:
            generate(text, int(millions * 1e6))
            for topics in (TOPICS, 1):
                used = peers.mixgram("train", text, "-o", model, "--topics", topics, *flags)
                figures = (
                    used.seconds,
                    used.cpu_seconds,
                    used.peak_bytes / 1e9,
                    model.stat().st_size / 1e9,
                )
                runs.append([f"{millions:g}", topics, *(f"{figure:.2f}" for figure in figures)])
            ngrams = np.diff(mixgram.load(model).index.order_starts)[1:]
            texts.append([f"{millions:g}", *(f"{count:,}" for count in ngrams)])
    print_table(["million tokens", "words", "bigrams", "trigrams"], texts)
    print_table(["million tokens", "topics", "seconds", "CPU seconds", "peak GB", "file GB"], runs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", type=float, nargs="*", default=[1, 10, 90])
    parser.add_argument("--scheduler")
    given = parser.parse_args()
    cluster = ["--scheduler", given.scheduler] if given.scheduler else []
    main(given.millions, ["--model", "topics", *cluster])
