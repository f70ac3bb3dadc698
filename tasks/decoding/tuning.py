"""A decoder's weights: the usual ones, the user's, and those that suit clips with references."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real

import numpy as np

from mixgram.data.speech import list_errors
from mixgram.data.speech.alternatives import Split
from mixgram.data.speech.hypotheses import Hypothesis, NBestList
from mixgram.models.core.list_weights import expected_errors, fit_list_weights
from mixgram.models.ctc.search import FoundText
from mixgram.models.ctc.tables import CtcWeights
from mixgram.runtime import progress
from mixgram.runtime.arrays import offsets_of
from mixgram.runtime.errors import InputError, check_choice

#: Chosen on the development clips of `benchmarks/decoding.py`.
USUAL_WEIGHTS = CtcWeights(lm=0.6, words=0.5, unknown_words=0.0, spelling=0.55, hotwords=7.0)
NO_MODEL_WEIGHTS = CtcWeights(0.0, 0.0, 0.0, 0.0, USUAL_WEIGHTS.hotwords)

_SPREADS = np.array([0.3, 1.5, 2.0, 0.3, 0.0])  # of the prior. Hot words are the user's to weigh
_PRIOR_ERRORS = 1.0  # twice what it costs to move a weight by its spread
_ROUNDS = 4
_LARGEST = 1e6


def with_given(given: Mapping[str, float], usual: CtcWeights, shortfall: float) -> CtcWeights:
    """Check the user's weights, and fill in the others.

    Unknown words are raised by the `shortfall` in the model's log probability of `<unk>`, so that
    the usual weights suit a full vocabulary and a capped one alike.
    """
    if not isinstance(given, Mapping):
        raise InputError(f"weights must be a dict such as {{'lm': 0.5}}, not {given!r}.")
    for name, weight in given.items():
        check_choice("the weight", name, CtcWeights._fields)
        if not (isinstance(weight, Real) and abs(weight) <= _LARGEST):
            raise InputError(
                f"The weight {name} must be a number within ±{_LARGEST:,.0f}, not {weight!r}."
            )
    lm = float(given.get("lm", usual.lm))
    share = lm / usual.lm if usual.lm else 0.0  # the cost of unknown words is part of the model's
    unknown_words = share * usual.unknown_words + lm * shortfall
    usual = usual._replace(unknown_words=unknown_words, spelling=share * usual.spelling)
    return usual._replace(**{name: float(weight) for name, weight in given.items()})


def tune_weights(
    decode: Callable[[CtcWeights], Sequence[list[FoundText]]],
    references: Sequence[str],
    usual: CtcWeights,
    split: Split,
) -> CtcWeights:
    """Return the weights with the fewest expected errors, held near `usual` where clips are few.

    `decode` gives each clip's texts under some weights. Those depend on the weights, so each round
    decodes again and fits to all the texts found so far.
    """
    pools: list[dict[str, tuple[FoundText, int]]] = [{} for _ in references]
    weights = np.array(usual)
    with progress.task("Tuning the weights", _ROUNDS) as advance:
        for _ in range(_ROUNDS):
            decoded = decode(CtcWeights(*weights.tolist()))
            for pool, texts, reference in zip(pools, decoded, references, strict=True):
                for each in texts:
                    known = pool.get(each.text)
                    errors = known[1] if known else _count_errors(each.text, reference, split)
                    pool[each.text] = each, errors
            rows = [row for pool in pools for row in pool.values()]
            counts = np.array([each.counts for each, _ in rows])
            totals = np.array([each.acoustic for each, _ in rows]) + counts @ np.array(usual)
            shift = fit_list_weights(
                counts * _SPREADS,
                offsets_of(list(map(len, pools))),
                expected_errors(np.array([errors for _, errors in rows])),
                np.zeros(len(usual)),
                _PRIOR_ERRORS,
                totals,
            )
            weights = np.array(usual) + shift * _SPREADS
            advance()
    return CtcWeights(*(float(f"{weight:.3g}") for weight in weights))  # as they are printed


def _count_errors(text: str, reference: str, split: Split) -> int:
    alone = NBestList(None, None, (Hypothesis(text, 0.0),), reference, "")
    return list_errors.errors_in(alone, split)[0][0]
