import math

import numpy as np
import pytest

import mixgram
from mixgram.tasks.scoring import paired_difference


def test_every_measure_on_a_case_worked_by_hand():
    with pytest.warns(mixgram.InputWarning):
        model = mixgram.train(["a b", "a c"], order=2)
    # a|<s>, b|a, </s>|b;  <unk>|<s>, <unk>, <unk>, </s>
    known, unknown = 0.6 * 0.35 * 0.65 * 0.3, 0.05 * 0.1 * 0.1
    score = mixgram.score(model, ["a b", "xx yyy xx"])
    assert (score.sentences, score.tokens, score.unknown, score.coverage) == (2, 7, 3, 0.4)
    assert score.log10_probability == pytest.approx(math.log10(known * unknown))
    assert score.perplexity == pytest.approx((known * unknown) ** (-1 / 7))
    assert score.perplexity_known == pytest.approx(known ** (-1 / 4))
    assert score.adjusted_perplexity == pytest.approx((known * unknown / 2**3) ** (-1 / 7))
    assert score.character_perplexity == pytest.approx((known * unknown) ** (-1 / 9))


def test_the_standard_error_is_the_spread_over_fresh_documents():
    rng, units = np.random.default_rng(0), np.repeat(np.arange(50), 20)

    def difference():
        baseline = np.exp(-rng.normal(4, 1, len(units)))
        return paired_difference(
            baseline * np.exp(rng.normal(0.1, 0.2, 50))[units], baseline, units
        )

    values, errors = np.array([difference() for _ in range(400)]).T
    assert errors.mean() == pytest.approx(values.std(), rel=0.1)
