"""What the engines find for the hierarchical model: its predictor, and its draws."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.text.reading import Source, as_corpus
from mixgram.models.core.collapsed import Exported, Solution
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.core.problem import HeldOut, Sites
from mixgram.models.core.relabelling import any_alike
from mixgram.models.hierarchical.components import HierarchicalNgrams
from mixgram.models.hierarchical.hyperparameters import Posterior
from mixgram.models.hierarchical.predictor import posterior_predictive, topic_ngrams
from mixgram.models.hierarchical.seating import MeanSeating, mean_values
from mixgram.models.hierarchical.text import SeatedText
from mixgram.models.hierarchical.variational import Approximation
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced, gather_segments, owners_of


class Draw(NamedTuple):
    """One draw: every site's values, the topics' `weights` among them, and some sentences' log
    likelihoods, each given the seating of all the others."""

    values: Sites
    log_likelihoods: Floats


class SeatedSolution(Solution):
    """What the two kinds of solution share. Each has a seating for every start or chain."""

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

    def export(self, draws: int, units: int, seed: int) -> Exported:
        text, order = self._text, self._text.tree.order
        watched = evenly_spaced(len(text.watched), units)
        chains = self._draws(draws, watched, seed)
        axes = {"discounts": "group", "strengths": "group", "own": "order", "weights": "topic"}
        variables = {}
        for site in (site for site, first in chains[0][0].values.items() if first.size):
            values = np.array([[draw.values[site] for draw in chain] for chain in chains])
            values = values[..., 0] if site == "redraw" else values
            names = tuple(axes.get(site, f"{site}_axis_{axis}") for axis in range(values.ndim - 2))
            variables[site] = names, values
        kinds = ["shared", "topics"][: 1 + bool(text.names)]
        coordinates = {
            "group": [f"{kind} {n + 1}" for kind in kinds for n in range(order)],
            "order": np.arange(2, order + 1),
            "topic": list(text.names),
            "sentence": text.watched[watched],
        }
        logs = np.array([[draw.log_likelihoods for draw in chain] for chain in chains])
        return Exported(variables, (("sentence",), logs), coordinates)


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

        def draw(start: Approximation) -> Draw:
            values, (_, draws, _, prior) = self.posterior.means(), start.labelling
            weights = start.labelling.weights
            if not self._is_point:
                values, weights = self.posterior.draw(rng), rng.dirichlet(prior + draws)
            logs = start.left_out_log_likelihoods(values, tokens, sentences)
            return Draw(values | {"weights": weights}, logs)

        starts = rng.integers(len(self.approximations), size=count) if not self._is_point else [0]
        return [[draw(self.approximations[number]) for number in starts]]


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
        return [[Draw(values, logs[watched]) for values, logs in chain] for chain in self._chains]


def _present(sites: Sites) -> Sites:
    """Leave out the sites that have no entries, as those of topics have in a model without any."""
    return {name: values for name, values in sites.items() if values.size}
