"""The recipes' steps, and the reranker's weights."""

from dataclasses import replace

import names
import numpy as np
import pytest

import mixgram
from mixgram.data.transliteration.pairs import read_pairs
from mixgram.data.transliteration.scripts import WordPairs
from mixgram.models.alignment.examples import Examples
from mixgram.models.alignment.lattice import lattices_of
from mixgram.models.alignment.units import Units, all_shapes
from mixgram.models.transliteration import paper
from mixgram.models.transliteration.reranking import tune_reranker


def encoded(model, pairs):
    sources, targets = zip(*pairs, strict=True)
    return WordPairs(model.source.encode(sources), model.target.encode(targets))


def test_an_lst_step_is_the_published_one(monkeypatch):
    examples = Examples.of(read_pairs(names.pairs(0, 40)), 3)
    words = examples.words
    start = paper.alpha_beta(words, Units.empty(words, examples.alphabets, all_shapes(3)))
    fits = []
    for iterations in (1, 2):
        monkeypatch.setattr(paper, "ITERATIONS", iterations)
        fits.append(paper.LatentClassRecipe(words, start, None).fit(2, np.random.default_rng(0)))
    before, after = fits
    shares, expected = before.posterior(words), np.zeros(before.probabilities.shape)
    for k in range(2):
        for n, cut in enumerate(before.cut(lattices_of(words, before.units), k).units.rows()):
            np.add.at(expected[k], cut, shares[n, k] / len(cut))
    np.testing.assert_allclose(after.weights, shares.mean(axis=0))
    expected /= expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(after.probabilities, expected, atol=1e-12)


def test_an_unseen_unit_is_impossible_in_lst_but_not_in_dm_lst():
    plain, polya = (names.trained(method).score("mavi", "ффф")[1] for method in ("lst", "dm-lst"))
    assert plain == -np.inf < polya < -5


def test_the_published_rerankers_are_means_of_ten_fits():
    model = names.trained("dm-lst")
    pairs, classes = encoded(model, names.pairs(600, 610)), model.classes
    by_class = classes.weights * np.exp(classes.log_likelihoods(pairs, 20))
    by_fit = by_class.reshape(-1, 10, 2).sum(axis=2)
    np.testing.assert_allclose(classes.score(pairs), np.log(by_fit.mean(axis=1)))
    assert np.ptp(np.log(by_fit), axis=1).max() > 0.1


@pytest.mark.parametrize("order", [1, 3])
def test_the_classes_replace_a_unigram_jsc_and_join_any_other(order):
    train, pairs = names.pairs(0, 60), [("gema", "жема"), ("gema", "гема")]
    jsc = mixgram.train_transliterator(train, method="jsc", order=order)
    model = mixgram.train_transliterator(train, method="dm-lst", classes=2, order=order)
    joint, classes = (
        part.score(encoded(model, pairs)) for part in (jsc.decoder.model, model.classes)
    )
    found = np.diff([each.log10_probability for each in model.score_all(pairs)]) * np.log(10)
    assert jsc.decoder.model.ngrams.index.order == order
    assert found == pytest.approx(np.diff(classes if order == 1 else joint + classes / 2))


def test_tuning_turns_wrong_weights_round():
    model = names.trained("best")
    wrong = replace(model, weights=-0.1 * model.weights)
    mended = tune_reranker(wrong, read_pairs(names.pairs(500, 600)), np.random.default_rng(0))
    source, target = names.pairs(600, 601)[0]
    assert wrong.transliterate(source)[0].text != target == mended.transliterate(source)[0].text


def test_development_pairs_in_the_wrong_direction_are_noticed():
    model, dev = names.trained("best"), read_pairs(names.pairs(500, 520)).reversed()
    with pytest.warns(mixgram.InputWarning, match="stay untuned"):
        assert tune_reranker(model, dev, np.random.default_rng(0)) is model
