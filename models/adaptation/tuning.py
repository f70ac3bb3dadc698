"""Rehearsing an adaptation on part of the recent text, to tune it on the rest."""

from dataclasses import replace

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.vocabulary import RESERVED, UNKNOWN
from mixgram.models.adaptation.histories import Frequencies
from mixgram.models.interpolation.widening import Widened
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.ngram.predictor import NgramModel

_HELD_OUT_SHARE, _TUNING_TOKENS = 0.15, 30_000


def tuning_texts(recent: Corpus, dev: Corpus | None) -> tuple[Corpus, Corpus | None]:
    """Return the text to count and the text to tune on, which is None if none can be spared.

    Without `dev`, the end of `recent` is held out, since it is most like what comes next.
    """
    if dev is not None:
        return recent, dev.thinned(_TUNING_TOKENS)
    if recent.sentence_count < 2:
        return recent, None
    units = recent.units()
    wanted = min(_HELD_OUT_SHARE * len(recent), _TUNING_TOKENS)
    sentence = np.searchsorted(recent.sentence_offsets, len(recent) - wanted, "right") - 1
    cut = max(1, int(np.searchsorted(units, units[sentence])))
    return recent.take(np.arange(cut)), recent.take(np.arange(cut, recent.sentence_count))


def rehearsal_texts(
    background: Widened, recent: Corpus, dev: Corpus | None
) -> tuple[Corpus, Corpus | None]:
    """Return `tuning_texts`, with the new words that only the held-out end has as `<unk>` there.

    The text that really comes next will have had no say in the vocabulary.
    """
    counted, tuning = tuning_texts(recent, dev)
    if dev is not None or tuning is None:
        return counted, tuning
    is_known = np.bincount(counted.tokens, minlength=len(recent.vocabulary)) > 0
    is_known[: len(background.model.vocabulary)] = True
    known = is_known[tuning.word_numbers].tolist()
    spellings = [
        w if k else RESERVED[UNKNOWN] for w, k in zip(tuning.spellings, known, strict=True)
    ]
    return counted, replace(tuning, spellings=spellings)


def recent_model(text: Corpus, background: Widened, smoothing: str) -> NgramModel:
    """Return a smoothed n-gram model of the text, of the background's order."""
    order = Frequencies.behind(background).model.order
    return estimate_ngram(text.tokens, text.vocabulary, order, smoothing)
