"""The transducer against PyTorch's LSTM and brute force, and its gradients."""

from dataclasses import replace
from functools import cache
from itertools import product

import names
import numpy as np
import pytest

from mixgram.data.transliteration.pairs import read_pairs
from mixgram.data.transliteration.scripts import WordPairs
from mixgram.models.alignment.aligner import Aligner
from mixgram.models.alignment.examples import Examples
from mixgram.models.alignment.lattice import CutLattice
from mixgram.models.transliteration import transducer_training as training
from mixgram.models.transliteration.transducer import Weights


@cache
def untrained():
    """The generated names' network with random parameters, under which no unit is negligible."""
    network, rng = names.trained("best").scorers["network"], np.random.default_rng(0)
    drawn = Weights(*(np.float32(0.2 * rng.standard_normal(v.shape)) for v in network.parameters))
    return replace(network, parameters=tuple(drawn._replace(vectors=drawn.vectors / 4)))


def encoded(pairs):
    model, (sources, targets) = names.trained("best"), zip(*pairs, strict=True)
    return WordPairs(model.source.encode(sources), model.target.encode(targets))


def test_the_states_are_those_of_pytorchs_lstm():
    import torch

    weights, sources = Weights(*untrained().parameters), encoded(names.pairs(600, 605)).sources
    size = weights.recurrent.shape[1]
    peer = torch.nn.LSTM(weights.embeddings.shape[1], size, bidirectional=True)
    order = np.arange(4 * size).reshape(4, size)[[0, 1, 3, 2]].ravel()  # its gates are i f n o
    for side, suffix in enumerate(["l0", "l0_reverse"]):
        biases = weights.gate_biases[side, 0]
        arrays = weights.inputs[side].T, weights.recurrent[side].T, biases, 0 * biases
        for name, values in zip(
            ["weight_ih", "weight_hh", "bias_ih", "bias_hh"], arrays, strict=True
        ):
            getattr(peer, f"{name}_{suffix}").data = torch.tensor(values[order])
    seen, _ = weights.read(sources)
    for first, word in zip(sources.offsets, sources.rows(), strict=False):
        expected = peer(torch.tensor(weights.embeddings[word]))[0].detach()
        np.testing.assert_allclose(seen[first : first + len(word), : 2 * size], expected, atol=1e-4)


def test_the_probabilities_of_all_targets_sum_to_one_over_all_their_cuts():
    examples = Examples.of(
        read_pairs([("a", "x"), ("a", "xx"), ("b", "x"), ("b", "y"), ("ab", "x")])
    )
    aligner = Aligner.train(examples.words, examples.alphabets, (1, 2))
    regime = training.Regime.suiting(5)._replace(epochs=2)
    network = training.train_transducer(aligner, examples, regime, np.random.default_rng(0))
    spelled = ["".join(cut) for cut in product(["", "x", "xx"], ["", "x", "y"], ["", "x", "xx"])]
    targets = examples.target.encode(sorted(set(spelled)))
    scores = network.score(WordPairs(examples.source.encode(["aba"] * targets.size), targets))
    assert targets.size < len(spelled)
    assert np.exp(scores).sum() == pytest.approx(1, abs=1e-5)


def test_a_pairs_score_does_not_depend_on_the_others():
    pairs = [*names.pairs(600, 604), ("gema", "жема"), ("gema", "гема"), ("gemazu", "гемацу")]
    alone = [untrained().score(encoded([pair]))[0] for pair in pairs]
    np.testing.assert_allclose(untrained().score(encoded(pairs)), alone, atol=1e-4)


def test_back_propagation_matches_finite_differences():
    network, pairs = untrained(), encoded(names.pairs(600, 610))
    start, lattice = network.parameters, CutLattice.of(pairs, network.units)
    no_dropout = training._Dropout(0.0, np.random.default_rng(0))
    slopes = training.batch_gradients(Weights(*start), network.units, pairs, lattice, no_dropout, 0)
    for number, slope in enumerate(slopes):
        step, ends = 0.01 * slope / np.linalg.norm(slope), []
        for moved in (start[number] - step, start[number] + step):
            parameters = (*start[:number], moved, *start[number + 1 :])
            ends.append(replace(network, parameters=parameters).score(pairs).sum())
        assert ends[0] - ends[1] == pytest.approx(2 * (slope * step).sum(), rel=0.03)


def test_hints_steer_a_narrow_search_by_letters_that_it_has_not_reached():
    model, (sources, targets) = names.trained("best"), zip(*names.pairs(600, 700), strict=True)

    def right(decoder):
        narrow = replace(model, decoder=replace(decoder, beam=1, candidates=1))
        lists = narrow.transliterate_all(sources, 1)
        return np.mean([found[0].text == t for found, t in zip(lists, targets, strict=True)])

    assert right(model.decoder) > right(replace(model.decoder, guide=None)) + 0.05
