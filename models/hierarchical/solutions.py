"""What the engines find for the hierarchical model: its predictor, and its draws."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.text.reading import Source, as_corpus
from mixgram.data.vocabulary import BOUNDARY
from mixgram.models.core.cell_names import Axes, nodes_of
from mixgram.models.core.collapsed import Exported, Solution
from mixgram.models.core.excerpts import Simulations, Variables
from mixgram.models.core.labelled import drawn_columns
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.core.problem import HeldOut, Sites
from mixgram.models.core.relabelling import any_alike
from mixgram.models.hierarchical.components import HierarchicalNgrams
from mixgram.models.hierarchical.excerpt import LabelLaw, SeatedNgrams
from mixgram.models.hierarchical.hyperparameters import Posterior, Priors
from mixgram.models.hierarchical.predictor import posterior_predictive, topic_ngrams
from mixgram.models.hierarchical.seating import MeanSeating, mean_values
from mixgram.models.hierarchical.text import SeatedText
from mixgram.models.hierarchical.variational import Approximation
from mixgram.models.topics.excerpt import NgramUses, frequent_and_rare
from mixgram.models.topics.shards import longest_ngrams
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced, gather_segments, owners_of

_AXES = {"discounts": "group", "strengths": "group", "own": "order", "weights": "topic"}


class Draw(NamedTuple):
    """One draw: every site's values, the topics' `weights` among them, and some sentences' log
    likelihoods, each given the seating of all the others. `seating` numbers the start or the
    chain that it is from."""

    values: Sites
    log_likelihoods: Floats
    seating: int = 0


class SeatedSolution(Solution):
    """What the two kinds of solution share. Each has a seating for every start or chain."""

    priors: Priors  # the problem sets them, in `solved`
    _is_point = False

    def __init__(self, text: SeatedText, shares: Sequence[Floats]) -> None:
        self._text, self._shares = text, shares

    @abstractmethod
    def _seatings(self) -> list[MeanSeating]: ...

    @abstractmethod
    def _draws(self, count: int, watched: Ints, seed: int) -> list[list[Draw]]:
        """Return draws by chain, with the log likelihoods of these of the watched sentences."""

    def component_counts(self) -> Floats | None:
        return self._text.word_counts(self._shares[0]) if self._text.names else None

    def has_twins(self) -> bool:
        if not self._text.sentences.has_hidden_topics:
            return False
        counts = map(self._text.word_counts, self._shares)
        return all(any_alike(each, np.zeros(len(each))) for each in counts)

    def deferred_predictor(self, dev: Any) -> Callable[[], LanguageModel]:
        """Nothing is tuned, so `dev` is not used."""
        return partial(posterior_predictive, self._text, self._seatings(), self._shares)

    def deferred_topics(self) -> Callable[[], HierarchicalNgrams]:
        """Return a function that builds the topics' n-gram models, with no chain over them."""
        return partial(topic_ngrams, self._text, self._seatings(), self._shares)

    def log_predictive(self, data: Corpus | Source) -> HeldOut:
        text = as_corpus(data, self._text.corpus)
        logs = np.log(self._predictor.probabilities(text))
        offsets = text.sentence_offsets
        return HeldOut(np.add.reduceat(logs, offsets[:-1]), np.diff(offsets), text.units())

    @cached_property
    def _predictor(self) -> LanguageModel:
        """The posterior predictive, built once for all the texts that are scored."""
        return self.deferred_predictor(None)()

    def axes(self, site: str) -> Axes:
        return {_AXES[site]: self._coordinates()[_AXES[site]]} if site in _AXES else {}

    def export(
        self,
        draws: int,
        units: int,
        seed: int,
        cells: Sequence[str] = (),
        simulate: bool = False,
        labels: LabelLaw | None = None,
    ) -> Exported:
        """A model whose labels do not follow the sticky chain gives their law as `labels`."""
        text = self._text
        watched = evenly_spaced(len(text.watched), units)
        chains = self._draws(draws, watched, seed)
        logs = np.array([[draw.log_likelihoods for draw in chain] for chain in chains])
        coordinates = self._coordinates() | {"sentence": text.watched[watched], "cell": list(cells)}
        found = Exported(_variables(chains), (("sentence",), logs), coordinates)
        if not (cells or simulate):
            return found
        index, rng = text.counts.index, np.random.default_rng([seed, 1])
        used = longest_ngrams(index, text.corpus.tokens)
        uses = np.bincount(used)
        frequent = frequent_and_rare(uses)["frequent"]
        counted = nodes_of(cells, index, text.corpus.vocabulary, np.flatnonzero(uses))
        counted = counted if cells else frequent[index.words[frequent] != BOUNDARY]
        ngrams = SeatedNgrams(text, counted if len(counted) else frequent)
        seated = list(map(ngrams.seated, self._seatings()))

        def with_cells(draw: Draw, seating: Floats, is_point: bool) -> Draw:
            drawn = ngrams.draw(seating, draw.values, None if is_point else rng)
            return draw._replace(values=draw.values | {"cells": drawn})

        chains = [[with_cells(d, seated[d.seating], self._is_point) for d in c] for c in chains]
        found = found._replace(variables=_variables(chains, bool(cells)))
        if not simulate:
            return found
        labels = labels or LabelLaw.sticky(text.sentences, text.watched[watched])
        positions, offsets = gather_segments(text.corpus.sentence_offsets, labels.sentences)
        counts = NgramUses(counted, used[positions], offsets, index.parents.take)
        empty = ngrams.seated(None)
        prior = [[with_cells(self._prior_draw(labels, rng), empty, False) for _ in range(draws)]]

        def under_posterior(draw: Draw) -> Ints:
            # Histories stay as they are, so the topics must be those that go with them.
            topics = drawn_columns(self._shares[draw.seating][labels.sentences], rng)
            return counts.simulate(draw.values["cells"], topics, rng)

        after = np.array([list(map(under_posterior, chain)) for chain in chains])
        before = np.array(
            [
                [
                    counts.simulate(d.values["cells"], labels.draw(d.values, rng), rng)
                    for d in prior[0]
                ]
            ]
        )
        observed = "uses", "sentence", labels.sentences, counts.observed
        return found._replace(
            simulations=Simulations(*observed, after, before, _variables(prior, bool(cells)))
        )

    def _prior_draw(self, labels: LabelLaw, rng: np.random.Generator) -> Draw:
        priors = self.priors
        values: dict[str, Any] = {
            name: rng.beta(*getattr(priors, name).T) for name in ("discounts", "own", "redraw")
        }
        values["strengths"] = rng.gamma(priors.strengths[:, 0], 1 / priors.strengths[:, 1])
        return Draw(values | {"weights": labels.prior_weights(rng)}, np.zeros(0))

    def _coordinates(self) -> dict[str, Any]:
        order, names = self._text.tree.order, self._text.names
        kinds = ["shared", "topics"][: 1 + bool(names)]
        return {
            "group": [f"{kind} {n + 1}" for kind in kinds for n in range(order)],
            "order": list(range(2, order + 1)),
            "topic": list(names) or ["shared"],
        }


class VariationalSolution(SeatedSolution):
    """An even mixture of the starts' expected seatings, and a point or a posterior for the rest."""

    def __init__(
        self,
        text: SeatedText,
        approximations: list[Approximation],
        posterior: Posterior,
        is_point: bool,
    ) -> None:
        super().__init__(text, [a.labelling.shares for a in approximations])
        self.approximations, self.posterior, self._is_point = approximations, posterior, is_point
        weights = np.mean([a.labelling.prior + a.labelling.draws for a in approximations], axis=0)
        betas = {"own": posterior.own, "redraw": posterior.redraw}
        self.concentrations = _present(betas | {"weights": weights})
        self.parameters = _present(posterior.means() | {"weights": weights / weights.sum()})

    def _seatings(self) -> list[MeanSeating]:
        return [a.mean_seating(self.posterior.means()) for a in self.approximations]

    def _draws(self, count: int, watched: Ints, seed: int) -> list[list[Draw]]:
        tree, rng = self._text.tree, np.random.default_rng(seed)
        sentences = self._text.watched[watched]
        positions, offsets = gather_segments(tree.sentence_offsets, sentences)
        tokens = tree.leaves[positions], owners_of(offsets)

        def draw(number: int) -> Draw:
            start = self.approximations[number]
            values, (_, draws, _, prior) = self.posterior.means(), start.labelling
            weights = start.labelling.weights
            if not self._is_point:
                values, weights = self.posterior.draw(rng), rng.dirichlet(prior + draws)
            logs = start.left_out_log_likelihoods(values, tokens, sentences)
            return Draw(values | {"weights": weights}, logs, number)

        starts = rng.integers(len(self.approximations), size=count) if not self._is_point else [0]
        return [list(map(draw, starts))]


class SampledSolution(SeatedSolution):
    """Each chain's average seating and labels, and its draws."""

    def __init__(
        self,
        text: SeatedText,
        seatings: list[MeanSeating],
        shares: list[Floats],
        chains: list[list[Draw]],
    ) -> None:
        super().__init__(text, shares)
        self._mean_seatings, self._chains = seatings, chains
        weights = np.mean([seating.weights for seating in seatings], axis=0)
        self.parameters = _present(mean_values(seatings) | {"weights": weights})
        self.concentrations = {}

    def _seatings(self) -> list[MeanSeating]:
        return self._mean_seatings

    def _draws(self, count: int, watched: Ints, seed: int) -> list[list[Draw]]:
        return [
            [Draw(values, logs[watched], number) for values, logs, _ in chain]
            for number, chain in enumerate(self._chains)
        ]


def _variables(chains: list[list[Draw]], has_cells: bool = False) -> Variables:
    """Return the sites that have entries, by chain and draw, with the names of their other axes."""
    variables: Variables = {}
    for site, first in chains[0][0].values.items():
        if first.size and (has_cells or site != "cells"):
            values = np.array([[draw.values[site] for draw in chain] for chain in chains])
            values = values[..., 0] if site == "redraw" else values
            names = tuple(_AXES.get(site, f"{site}_axis_{n}") for n in range(values.ndim - 2))
            variables[site] = ("cell", "topic") if site == "cells" else names, values
    return variables


def _present(sites: Sites) -> Sites:
    """Leave out the sites that have no entries, as those of topics have in a model without any."""
    return {name: values for name, values in sites.items() if values.size}
