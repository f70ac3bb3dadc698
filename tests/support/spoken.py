"""Generated emissions: what a CTC speech model might make of a text."""

import json
import string
from pathlib import Path

import numpy as np

LABELS = ["<pad>", "<unk>", "|", *string.ascii_uppercase, *string.digits]


def emissions(text, noise=0.0, seed=0, labels=LABELS):
    """Logits with a frame for each letter and a blank after it. `[bc]` is b, or almost c."""
    rng, rows, letters = np.random.default_rng(seed), [], iter(text.upper().replace(" ", "|"))
    for letter in letters:
        row, blank = np.zeros((2, len(labels)))
        choices = iter(letters.__next__, "]") if letter == "[" else [letter]
        for rank, choice in enumerate(choices):
            row[labels.index(choice)] = 14 - 0.5 * rank
        blank[0] = 14
        rows += [row, blank]
    logits = np.array(rows).reshape(-1, len(labels))
    return logits + noise * rng.standard_normal(logits.shape)


def clips(documents, noise=4.0, seed=0):
    """Each sentence's emissions and its text, by an id that names its document as the recording."""
    said = {
        f"doc{d}-{n}": line
        for d, document in enumerate(documents)
        for n, line in enumerate(document["text"].split("\n"))
    }
    return {k: emissions(said[k], noise, (seed, n)) for n, k in enumerate(said)}, said


def write_labels():
    Path("vocab.json").write_text(json.dumps({label: n for n, label in enumerate(LABELS)}))


def write_clips(name, documents, **silent):
    """Write NAME.npz and NAME.ref. Nothing is said in the clips that are given by keyword."""
    arrays, said = clips(documents)
    np.savez(name, **arrays, **silent)
    lines = [*map(" ".join, said.items()), *silent]
    Path(f"{name}.ref").write_text("".join(f"{line}\n" for line in lines))
