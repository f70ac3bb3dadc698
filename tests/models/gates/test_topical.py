from dataclasses import replace

import news
import numpy as np
import pytest

import mixgram
from mixgram.models.gates.predictor import opinions_on

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


@pytest.mark.parametrize("recalls", [False, True])
def test_a_word_shares_its_class_by_the_topics_and_the_cache(recalls):
    expert = replace(news.model("auto").experts[1], recalls=recalls)
    text = mixgram.read_corpus(news.documents(1, seed=4), like=expert.model)
    (classes,), (by_class,) = expert.class_of, expert.class_models
    uses = expert.model.components.uses()
    pooled = uses.sum(axis=1, keepdims=True) / 4 + 0.1
    frequencies = 0.98 * uses / uses.sum(axis=0).clip(1) + 0.02 * pooled / pooled.sum()
    history, expected = by_class.model.start(), []
    for t, weights in enumerate(expert.model.weights_along(text)):
        word, unigram = text.tokens[t], frequencies @ weights
        np.add.at(unigram, text.tokens[:t], recalls * 1e-3 * np.exp((np.arange(t) - t) / 300))
        share = unigram[word] / unigram[classes == classes[word]].sum()
        expected.append(history.distribution()[classes[word]] * share)
        history = history.advance(by_class.model.vocabulary.words[classes[word]])
    found = opinions_on([expert], text).probabilities
    np.testing.assert_allclose(found[0], expert.model.probabilities(text), rtol=1e-10)
    np.testing.assert_allclose(found[-1], expected, rtol=1e-10)
