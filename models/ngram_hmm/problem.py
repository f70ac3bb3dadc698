"""The n-gram HMM bound to utterances: what the engines fit, and what they find."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NoReturn, Self

import numpy as np

from mixgram.data.corpus import Corpus, Document
from mixgram.data.counting import count_ngrams
from mixgram.data.speech.reading import Speech, read_utterances
from mixgram.data.speech.transcript import Transcript
from mixgram.models.core.cell_names import Axes
from mixgram.models.core.chain import HIDDEN
from mixgram.models.core.collapsed import Exported, Solution
from mixgram.models.core.excerpts import Variables
from mixgram.models.core.problem import HeldOut, Sites
from mixgram.models.hierarchical.excerpt import LabelLaw
from mixgram.models.hierarchical.hyperparameters import Priors
from mixgram.models.hierarchical.labels import Start
from mixgram.models.hierarchical.problem import HierarchicalProblem
from mixgram.models.hierarchical.solutions import SeatedSolution
from mixgram.models.hierarchical.text import SeatedText
from mixgram.models.hierarchical.tree import SuffixTree
from mixgram.models.ngram_hmm.moves import MoveChain
from mixgram.models.ngram_hmm.predictor import NgramScorer
from mixgram.models.ngram_hmm.sampler import MoveSampler
from mixgram.models.situations.assembly import FittedHMM
from mixgram.models.situations.excerpt import simulated_events
from mixgram.models.situations.predictor import SituationModel
from mixgram.models.situations.problem import SituationProblem
from mixgram.models.topics.model import check_memory
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced
from mixgram.runtime.errors import InputError

#: The concentration of a Beta prior that no corpus can move.
HELD = 1e8
_PROBE_SWEEPS = 5
_SHOWN_MOVES = 100


@dataclass(eq=False)
class NgramHMMProblem(HierarchicalProblem):
    """The hierarchical tables with events for topics, and the chain over moves for their labels.

    Attributes:
        bags: The same utterances and chain, with bags of words for n-grams.
    """

    moves: MoveChain
    bags: SituationProblem

    @classmethod
    def of(
        cls, bags: SituationProblem, priors: Priors, start: Start, settings: dict[str, Any]
    ) -> Self:
        """Count the n-grams of the utterances that `bags` is bound to."""
        rules, tokens, vocabulary = bags.rules, bags.text.words.tokens, bags.text.vocabulary
        whole = np.array([0, len(tokens)]), [Document("the utterances")]
        corpus = Corpus("the utterances", vocabulary, list(vocabulary.words), tokens, *whole)
        counts = count_ngrams(tokens, len(vocabulary), settings["order"])
        check_memory(counts.index.history_count, len(rules.events) + 1)
        barred = rules.barred_events(bags.text.known, bags.text.opens)
        moves: Any = MoveChain(rules, bags.steps, barred, bags.tables["transitions"])
        text = SeatedText(corpus, counts, SuffixTree.of(corpus, counts), moves, rules.events)
        return cls(text, priors, [start], settings, moves, bags)

    def holds(self, data: Speech) -> bool:
        return self.bags.holds(data)

    def first_values(self) -> Sites:
        """Return the values that are usual for words, or those at which the priors hold them."""
        values = super().first_values() | {"redraw": np.zeros(0)}
        for site in ("discounts", "own"):
            totals = (prior := getattr(self.priors, site)).sum(axis=1)
            values[site] = np.where(totals > self.tokens, prior[:, 0] / totals, values[site])
        return values

    def chain(self, start: Start | None, rng: np.random.Generator) -> MoveSampler:
        assert start is not None
        return MoveSampler(self.text.tree, self.moves, start, self.first_values(), rng)

    def solved(self, solution: SeatedSolution) -> "NgramHMMSolution":
        solution.priors = self.priors
        return NgramHMMSolution(self, solution)

    def annealing_path(self) -> NoReturn:
        raise InputError("The evidence of an NgramHMM cannot be estimated. Use a SituationHMM.")

    def probe(self, count: int) -> NgramScorer:
        """Fit the first `count` utterances by a few sweeps of `vb`, and return the scorer."""
        start: Any = self.starts[0]
        bags = self.bags.on(self.bags.text.during(slice(0, count)))
        start = start._replace(scores=start.scores[:count])
        sweeps = self.of(bags, self.priors, start, self.settings).sweeper("posterior")
        state = sweeps.first()
        for _ in range(_PROBE_SWEEPS):
            state = sweeps.next_state(state)
        solution = sweeps.solution(state)
        assert isinstance(solution, NgramHMMSolution)
        return solution.fitted.scorer  # type: ignore[return-value]


class NgramHMMSolution(Solution):
    """The seatings that an engine found, with their "weights" read as the transitions."""

    def __init__(self, problem: NgramHMMProblem, seated: SeatedSolution) -> None:
        self._problem, self._seated, table = problem, seated, problem.moves.table
        self.parameters, self.concentrations = dict(seated.parameters), dict(seated.concentrations)
        self.parameters["transitions"] = table.mean(self.parameters.pop("weights").clip(1e-300))
        if "weights" in self.concentrations:
            self.concentrations["transitions"] = self.concentrations.pop("weights")

    def component_counts(self) -> Floats | None:
        return self._seated.component_counts()

    def has_twins(self) -> bool:
        return self._problem.bags.symmetry is not None and self._seated.has_twins()

    def axes(self, site: str) -> Axes:
        if site == "transitions":
            return self._problem.bags.axes(site)
        return {axis: _for_events(axis, labels) for axis, labels in self._seated.axes(site).items()}

    def export(
        self, draws: int, units: int, seed: int, cells: Sequence[str] = (), simulate: bool = False
    ) -> Exported:
        """Return draws of the hyperparameters, and of some transitions for an unchanged speaker."""
        rules, table = self._problem.moves.rules, self._problem.moves.table
        shown = evenly_spaced(len(rules.kinds), _SHOWN_MOVES)

        def with_transitions(variables: Variables) -> Variables:
            weights = variables["weights"][1].clip(1e-300)
            by_cell = table.mean(weights.reshape(-1, weights.shape[-1]).T.copy())
            moves = ("move",), by_cell[shown].T.reshape(*weights.shape[:2], -1)
            return {n: v for n, v in variables.items() if n != "weights"} | {"transitions": moves}

        labels = self._label_law(units) if simulate else None
        found = self._seated.export(draws, units, seed, cells, simulate, labels)
        coordinates = {axis: _for_events(axis, each) for axis, each in found.coordinates.items()}
        coordinates["move"] = [f"{move}: {rules.name_of(move)}" for move in shown]
        if simulations := found.simulations:
            prior = with_transitions(simulations.prior_variables)
            simulations = simulations._replace(prior_variables=prior)
        variables = with_transitions(found.variables)
        return Exported(variables, found.log_likelihood, coordinates, simulations)

    def _label_law(self, units: int) -> LabelLaw:
        """Return how the events of up to `units` utterances are simulated."""
        table = self._problem.moves.table
        utterances, draw_events = simulated_events(self._problem.bags, units)

        def draw(values: Sites, rng: np.random.Generator) -> Ints:
            return draw_events(np.log(table.mean(values["weights"].clip(1e-300))), rng)

        return LabelLaw(utterances, lambda rng: np.exp(table.draw(table.prior, rng)), draw)

    def deferred_predictor(self, dev: Speech | None) -> Callable[[], SituationModel]:
        """Only a stack is tuned, so the HMM alone does not use `dev`."""
        return partial(self.fitted.assembled, self._problem.settings, dev)

    def log_predictive(self, data: Speech) -> HeldOut:
        """Return the log probability of each new sequence's words, with its labels ignored."""
        utterances, model = read_utterances(data), self.fitted.alone()
        text = Transcript.said(utterances, model.vocabulary, np.full(len(utterances), HIDDEN))
        logs = np.array(list(model.log_likelihoods(utterances).values()))
        return HeldOut(logs, np.diff(text.words.offsets[utterances.offsets]), np.arange(len(logs)))

    @cached_property
    def fitted(self) -> FittedHMM:
        """The posterior predictive, with the text that it was fitted to."""
        problem, uses = self._problem, self._seated.component_counts()
        assert uses is not None
        counts = uses[0] + 1  # of `</s>`, which closes each utterance
        scorer = NgramScorer(self._seated.deferred_topics()(), counts / counts.sum())
        transitions = self.concentrations.get("transitions")
        if (
            transitions is None
        ):  # a sampler keeps only the mean, so weigh its rows as the start does
            table = problem.moves.table
            rows = table.totals(table.prior + problem.bags.start["transitions"])[table.rows]
            transitions = self.parameters["transitions"] * rows
        return FittedHMM(problem.moves.rules, problem.bags.text, transitions, scorer, problem.probe)


def _for_events(axis: str, labels: Any) -> Any:
    """Return the hierarchical model's labels along an axis, with its topics called events."""
    return [name.replace("topics", "events") for name in labels] if axis == "group" else labels
