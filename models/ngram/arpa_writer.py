"""Writing ARPA files in the form that KenLM, SRILM, IRSTLM and pocketsphinx all accept."""

import re
from collections.abc import Iterator

import numpy as np

from mixgram.data.io.files import PathLike
from mixgram.data.io.kinds import ARPA
from mixgram.data.io.writing import writing_text
from mixgram.data.vocabulary import BOUNDARY, SENTENCE_START, UNKNOWN, UNKNOWN_SPELLINGS, Vocabulary
from mixgram.models.ngram.predictor import NgramModel
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, spans
from mixgram.runtime.errors import InputError, check_choice, quoted, warn

_LOG_ZERO = -99
_WORD = re.compile(r"[^\s\0]+", re.ASCII)


def write_arpa(model: NgramModel, path: PathLike, unknown: str = "<unk>") -> None:
    """Write a back-off model as an ARPA file, with `unknown` as the unknown word's spelling."""
    words = _spellings(model.vocabulary, unknown)
    sizes = _section_sizes(model)
    with writing_text(path, ARPA) as out, progress.task("Writing ARPA", len(sizes)) as advance:
        out.write("\\data\\\n")
        out.writelines(f"ngram {order}={size}\n" for order, size in enumerate(sizes, 1))
        for order, size in enumerate(sizes, 1):
            out.write(f"\n\\{order}-grams:\n")
            out.writelines(_section(model, order, words, order < len(sizes)) if size else ())
            advance()
        out.write("\n\\end\\\n")


def _spellings(vocabulary: Vocabulary, unknown: str) -> list[str]:
    """Return each word as the file will spell it, or refuse words that ARPA cannot hold."""
    check_choice("the unknown word's spelling", unknown, UNKNOWN_SPELLINGS)
    words = list(vocabulary.words)
    for word in words:
        if word == SENTENCE_START or not _WORD.fullmatch(word):
            raise InputError(f"{quoted(word)} cannot be a word in an ARPA file. Respell it.")
    if "<UNK>" in vocabulary:
        if unknown == "<UNK>":
            raise InputError("<UNK> is an ordinary word of this model. Keep the spelling <unk>.")
        warn(
            "<UNK> is an ordinary word of this model, but KenLM and pocketsphinx take it for the "
            "unknown word. If that is what it means, spell it <unk> in the training text."
        )
    words[UNKNOWN] = unknown
    return words


def _section_sizes(model: NgramModel) -> list[int]:
    """Return how many lines the file will have for each order."""
    sizes = np.diff(model.index.order_starts)[1:].tolist()
    sizes[0] += 1  # <s>
    # Toolkits limit the order, so top orders that have no effect are left out.
    while not sizes[-1] and (model.backoffs[model.index.nodes(len(sizes) - 1)] == 1).all():
        sizes.pop()
    return sizes if len(sizes) > 1 else [*sizes, 0]  # KenLM loads nothing below order 2


def _section(model: NgramModel, order: int, words: list[str], backs_off: bool) -> Iterator[str]:
    """Yield the lines of one order, many at a time, with a column of back-offs if `backs_off`."""
    index = model.index
    nodes = model.index.nodes(order)
    last_words = np.array(words, object)
    earlier_words = np.array(words, object)
    earlier_words[BOUNDARY] = SENTENCE_START
    listed = _log10(model.listed[nodes]).clip(max=0)
    backoffs = _log10(model.backoffs[nodes]) if order < index.order else np.zeros(len(listed))
    if order == 1:  # our one boundary node is two lines: <s> has its back-off, </s> its probability
        yield f"{_LOG_ZERO}\t{SENTENCE_START}\t{backoffs[BOUNDARY]:.7f}\n"
        backoffs[BOUNDARY] = 0
    template = "%.7f\t" + " ".join(["%s"] * order) + ("\t%.7f\n" if backs_off else "\n")
    for span in spans(len(listed), 1 << 16):
        rows = index.rows(order, slice(nodes.start + span.start, nodes.start + span.stop))
        columns = [listed[span], *earlier_words[rows.T[:-1]], last_words[rows[:, -1]]]
        columns += [backoffs[span]] if backs_off else []
        lines = map(template.__mod__, zip(*(column.tolist() for column in columns), strict=True))
        yield "".join(lines).replace("\t0.0000000\n", "\t0\n")


def _log10(values: Floats) -> Floats:
    """Return log10 of the values, with ARPA's -99 for zero."""
    return np.log10(values, out=np.full(len(values), float(_LOG_ZERO)), where=values > 0)
