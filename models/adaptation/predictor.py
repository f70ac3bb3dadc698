"""The adapted model to ship: the default, and the paper's formula."""

from dataclasses import replace

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.vocabulary import RESERVED, UNKNOWN
from mixgram.models.adaptation.expert import Recent
from mixgram.models.adaptation.histories import Frequencies
from mixgram.models.gates.gate import Gate
from mixgram.models.gates.predictor import Gated, opinions_on
from mixgram.models.interpolation.components import ModelList
from mixgram.models.interpolation.predictor import Mixture, probability_matrix
from mixgram.models.interpolation.tuning import best_static_weights, untuned_trackers
from mixgram.models.interpolation.widening import Widened
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.ngram.predictor import NgramModel
from mixgram.runtime.arrays import Floats
from mixgram.runtime.threads import parallel_map

PAPER_ALPHA = 0.02
_HELD_OUT_SHARE, _TUNING_TOKENS = 0.15, 30_000


def tuning_texts(recent: Corpus, dev: Corpus | None) -> tuple[Corpus, Corpus | None]:
    """Text to count and text to tune on: without `dev`, the end, which is most like the future."""
    if dev is not None:
        return recent, dev.thinned(_TUNING_TOKENS)
    if recent.sentence_count < 2:
        return recent, None
    units = recent.units()
    wanted = min(_HELD_OUT_SHARE * len(recent), _TUNING_TOKENS)
    sentence = np.searchsorted(recent.sentence_offsets, len(recent) - wanted, "right") - 1
    cut = max(1, int(np.searchsorted(units, units[sentence])))
    return recent.take(np.arange(cut)), recent.take(np.arange(cut, recent.sentence_count))


def gated_adaptation(
    background: Widened, recent: Corpus, dev: Corpus | None, smoothing: str, strength: Floats
) -> Gated:
    """The posterior's weight for each history, corrected by a linear gate."""
    counted, tuning = _rehearsal(background, recent, dev)
    texts = [recent] if counted is recent else [recent, counted]
    models = parallel_map(lambda text: _model_of(text, background, smoothing), texts)
    experts = [Recent(background, model, *strength.tolist()) for model in models]
    opinions = opinions_on(experts[-1:], tuning or recent)
    gate = Gate.fit_correction(opinions) if tuning else Gate.neutral(opinions)
    return Gated(background.vocabulary, (experts[0],), gate)


def paper_adaptation(
    background: Widened, recent: Corpus, dev: Corpus | None, smoothing: str, alpha: float | None
) -> Mixture:
    """p(w | h) = (alpha N0 p0(w | h) + N1 p1(w | h)) / (alpha N0 + N1), with alpha tuned."""

    def both(text: Corpus) -> ModelList:
        return ModelList(text.vocabulary, (background, _model_of(text, background, smoothing)))

    tokens = Frequencies.behind(background).tokens
    counted, tuning = _rehearsal(background, recent, dev)
    if alpha is None and tuning:
        old, new = best_static_weights(probability_matrix(both(counted), tuning))
        alpha = float(old / new * len(counted) / tokens)
    sizes = np.array([(alpha or PAPER_ALPHA) * tokens, len(recent)])
    trackers = untuned_trackers(sizes / sizes.sum())
    return Mixture(both(recent), trackers, "static", {"alpha": alpha or PAPER_ALPHA})


def _rehearsal(
    background: Widened, recent: Corpus, dev: Corpus | None
) -> tuple[Corpus, Corpus | None]:
    """`tuning_texts`, with the new words that only the held-out end has as `<unk>` there.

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


def _model_of(text: Corpus, background: Widened, smoothing: str) -> NgramModel:
    order = Frequencies.behind(background).model.order
    return estimate_ngram(text.tokens, text.vocabulary, order, smoothing)
