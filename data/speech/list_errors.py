"""The errors of a recogniser's hypotheses against their references, in words or in characters."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mixgram.data.speech.alternatives import Split, closest_reading
from mixgram.data.speech.hypotheses import NBestList, without_markers
from mixgram.data.speech.word_errors import Rate, count_errors, error_rate, folded
from mixgram.data.text.japanese import japanese
from mixgram.data.vocabulary import Vocabulary

#: Thai and Lao, Tibetan, Myanmar, Khmer, kana and Chinese characters.
_UNSPACED_SCRIPTS = re.compile(
    "[\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003134f]"
)


class WordErrors(NamedTuple):
    """Error rates before and after rescoring, each with its `value` and `standard_error`.

    They are shares of the references' words, or of their characters where those are counted.

    Attributes:
        words: The number of words or characters in the references.
        before: The error rate of the recogniser's own choices.
        after: The error rate of the new choices.
        change: `after` minus `before`. It is paired, so its standard error is far smaller.
        oracle: The error rate of the best choice from each list.
    """

    words: int
    before: Rate
    after: Rate
    change: Rate
    oracle: Rate

    def figures(self, unit: str, baseline: str) -> dict[str, Any]:
        """Return the rates of a "word" or "character" for JSON, with `before` named `baseline`."""
        figures: dict[str, Any] = {f"{unit}s": self.words}
        short = f"{unit[0]}er"
        names = f"{baseline}_{short}", short, f"{short}_change", f"oracle_{short}"
        for name, rate in zip(names, self[1:], strict=True):
            figures |= {name: rate.value, f"{name}_se": rate.standard_error}
        return figures


def by_unit(words: WordErrors | None, characters: WordErrors | None) -> dict[str, WordErrors]:
    """Return whichever errors were counted, under "word" and "character"."""
    return {unit: each for unit, each in (("word", words), ("character", characters)) if each}


def words_in(text: str) -> list[str]:
    """Split a text into the words that errors are counted in, without case or sentence markers."""
    return folded(without_markers(text)).split()


def japanese_words_in(text: str) -> list[str]:
    """Split Japanese into the words that errors are counted in, with MeCab."""
    return japanese(folded(without_markers(text))).split()


def characters_in(text: str) -> list[str]:
    """Split a text into characters without its spaces, so that its division into words is
    ignored.
    """
    return list("".join(words_in(text)))


def is_unspaced(lists: Sequence[NBestList]) -> bool:
    """Tell whether the references are mostly in a script that puts no spaces between its words."""
    return lacks_spaces("".join(nbest.reference or "" for nbest in lists))


def lacks_spaces(text: str) -> bool:
    """Tell whether a text is mostly in a script that puts no spaces between its words."""
    return 2 * len(_UNSPACED_SCRIPTS.findall(text)) > len("".join(text.split()))


def word_splitter(vocabulary: Vocabulary) -> Split:
    """Return the function that splits a transcript into a model's words, to count errors in."""
    return japanese_words_in if vocabulary.tokenizer == "japanese" else words_in


def errors_in(nbest: NBestList, split: Split) -> list[tuple[int, int]]:
    """Return each hypothesis's number of errors, with the length of the reference that it is held
    to.

    That length varies if the reference has alternatives. An empty list counts as one hypothesis
    with no words.
    """
    counts = []
    for text in [hypothesis.text for hypothesis in nbest.hypotheses] or [""]:
        heard = split(text)
        said = closest_reading(nbest.reference or "", heard, split)
        counts.append((count_errors(said.units, heard), said.length))
    return counts


def measure_errors(
    lists: Sequence[NBestList], chosen: Sequence[int], split: Split
) -> WordErrors | None:
    """Measure the error rates before and after choosing hypothesis `chosen[i]` from each list i.

    Only lists with references count. The result is None if those have no words.
    """
    sequences, rows = [], []
    for nbest, index in zip(lists, chosen, strict=True):
        if nbest.reference is not None:
            counts = errors_in(nbest, split)
            first = int(np.argmax([hypothesis.score for hypothesis in nbest.hypotheses] or [0]))
            rows.append((counts[first], counts[index], min(counts)))
            sequences.append(nbest.sequence)
    if not rows:
        return None
    errors, lengths = np.array(rows).T
    if not lengths.any(axis=1).all():
        return None
    before, after, oracle = (
        error_rate(*pair, sequences) for pair in zip(errors, lengths, strict=True)
    )
    change = error_rate(errors[1] - errors[0], lengths[0], sequences)
    if lengths[0].sum() != lengths[1].sum():  # by other readings of the references
        change = change._replace(value=after.value - before.value)
    return WordErrors(int(lengths[0].sum()), before, after, change, oracle)
