import ngram_reference
import numpy as np
import pytest
from ngram_models import distributions
from numpy.testing import assert_allclose
from texts import zipf_text

from mixgram.data.text.reading import read_corpus
from mixgram.models.ngram.estimation import train_ngram
from mixgram.runtime.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*fixed discounts")

TEXT = zipf_text(250)
TRAIN, TEST = TEXT[:200], TEXT[150:]
REFERENCES = {"kn": ngram_reference.kneser_ney, "wb": ngram_reference.witten_bell}


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("smoothing", REFERENCES)
@pytest.mark.parametrize("pattern", [[1], [2], [1, 1, 2], [1, 0], [0, 1, 3, 7]], ids=str)
def test_whole_weights_equal_repeating_or_leaving_out(smoothing, order, pattern):
    corpus, weights = read_corpus(TRAIN), np.resize(pattern, len(TRAIN))
    repeated = corpus.take(np.repeat(np.arange(len(TRAIN)), weights))
    assert_allclose(
        train_ngram(corpus, order, smoothing, weights).probabilities(TEST),
        train_ngram(repeated, order, smoothing).probabilities(TEST),
        rtol=1e-10,
    )


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("smoothing", REFERENCES)
def test_fractional_weights_give_the_reference_model(smoothing, order):
    weights = np.random.default_rng(0).random(len(TRAIN)).tolist()
    model = train_ngram(read_corpus(TRAIN), order, smoothing, weights)
    reference = REFERENCES[smoothing](TRAIN, order, weights)
    expected = ngram_reference.score(reference, TEST, order, ngram_reference.vocabulary_of(TRAIN))
    assert_allclose(model.probabilities(TEST), expected, rtol=1e-9)


@pytest.mark.parametrize("smoothing", REFERENCES)
@pytest.mark.parametrize("pattern", [[1e-300], [1e-17], [1, 1e-20, 0], [1e9, 0.5]], ids=str)
def test_extreme_weights_give_a_sound_model(smoothing, pattern):
    weights = np.resize(pattern, 30)
    table = distributions(train_ngram(read_corpus(TRAIN[:30]), 3, smoothing, weights))
    assert_allclose(table.sum(axis=1), 1, rtol=1e-9)
    assert table.min() > 0


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, np.nan], [1, np.inf], [[1, 1]]])
def test_unusable_weights_are_refused(weights):
    with pytest.raises(InputError, match="sentence_weights must be 2 finite numbers"):
        train_ngram(read_corpus(["a", "b"]), 2, "kn", weights)


def test_katz_refuses_weights():
    with pytest.raises(InputError, match="Katz back-off needs whole counts"):
        train_ngram(read_corpus(["a"]), 2, "katz", [0.5])
