import news
import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

import mixgram
from mixgram.models.core.language_model import Passage
from mixgram.models.gates.caches import Caches, WatchedCaches

CACHES = Caches(vocabulary_size=3, orders=3, time_constants=(2.0, 50.0), span=9)


def by_definition(document):
    """Hits and masses by order, time constant and position."""
    hits, masses = np.zeros((2, CACHES.orders, 2, len(document)))
    for n, t in np.ndindex(CACHES.orders, len(document)):
        for i in range(max(n, t - CACHES.span), t):
            if document[i - n : i] == document[t - n : t]:
                faded = np.exp(-(t - i) / np.array(CACHES.time_constants))
                masses[n, :, t] += faded
                hits[n, :, t] += faded * (document[i] == document[t])
    return hits.reshape(len(CACHES), -1), masses.reshape(len(CACHES), -1)


@given(
    st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=40), min_size=1, max_size=3),
    st.sampled_from([1, 2, 5, 1000]),
)
@example([np.random.default_rng(0).integers(3, size=600).tolist()], 250)  # too long to scan for
def test_caches_match_their_definition_however_the_text_is_cut(documents, step):
    tokens = np.concatenate(documents).astype(np.int32)
    whole = Passage.of(tokens, np.cumsum([0, *map(len, documents)]))
    memory, parts = CACHES.blank(), []
    for start in range(0, len(tokens), step):
        part, memory = CACHES.consult(memory, Passage(*(a[start : start + step] for a in whole)))
        parts.append(part)
    probabilities, presence, features = (np.hstack(arrays) for arrays in zip(*parts, strict=True))
    hits, masses = (np.hstack(a) for a in zip(*map(by_definition, documents), strict=True))
    np.testing.assert_allclose(np.exp(features) - 0.01, masses, atol=1e-12)
    np.testing.assert_allclose(probabilities * masses, hits, atol=1e-12)
    np.testing.assert_array_equal(presence > 0, masses > 0)


def test_the_record_is_a_fading_mean_of_what_the_slowest_caches_gave_in_the_document():
    watched = WatchedCaches(CACHES, horizons=(4.0,))
    passage = Passage.of(np.random.default_rng(0).integers(3, size=40, dtype=np.int32), np.r_[25])
    opinions, _ = watched.consult(watched.blank(), passage)
    for t in range(40):
        earlier = np.arange(0 if t < 25 else 25, t)
        expected = opinions.probabilities[1::2, earlier] @ 0.75 ** (t - 1 - earlier) / 4
        np.testing.assert_allclose(opinions.features[len(CACHES) :, t], expected, atol=1e-12)


def test_caches_help_where_words_recur_and_help_more_once_tuned():
    train, dev, test = news.documents(100), news.documents(60, seed=1), news.documents(40, seed=2)
    plain, tuned = mixgram.train(train), mixgram.train(train, dev=dev)
    uncached = mixgram.score(plain, test).perplexity
    assert mixgram.score(tuned, test).perplexity == uncached
    usual = mixgram.score(plain, test, cache=True).perplexity
    assert mixgram.score(tuned, test, cache=True).perplexity < usual < uncached
