"""Task adaptation: a background model as the prior for recent text."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.counting import count_ngrams
from mixgram.data.index import ABSENT, ROOT
from mixgram.data.text.reading import Source, as_corpus
from mixgram.data.vocabulary import UNKNOWN
from mixgram.models.adaptation.histories import Frequencies
from mixgram.models.adaptation.kernels import Urns
from mixgram.models.adaptation.predictor import gated_adaptation
from mixgram.models.adaptation.words import NewWords, WordCount
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.excerpts import WholeExcerpt
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.core.lognormal import LogNormalTable
from mixgram.models.core.problem import (
    Ascend,
    Counts,
    Defaults,
    FullProblem,
    HeldOut,
    Program,
    Sites,
    Statistics,
)
from mixgram.models.gates.predictor import Gated
from mixgram.models.interpolation.widening import Widened
from mixgram.models.ngram.estimation import SMOOTHINGS
from mixgram.models.topics.cells import Cells
from mixgram.runtime.arrays import Floats, evenly_spaced
from mixgram.runtime.errors import InputError, check_choice, check_count

_PRIOR = LogNormalTable(np.log([0.5, 1.0]), 2.0)


@dataclass(frozen=True, eq=False)
class Adaptation:
    """Recent text comes from tables that are drawn around a background model p0.

        alpha, s  ~ LogNormal
        tables[h] ~ Dirichlet((alpha N0(h) + s) p0(. | h))     for every history h
        w         ~ Categorical(tables[h])                     for every recent word, and </s>

    N0(h) is the background text's count of h, so alpha is what an old token is worth in new ones.

    Args:
        background: Any language model.
        add_words: How many of the recent text's new words join the vocabulary, commonest first.
        proper_nouns: Add proper nouns only.
        smoothing: Of the recent text's model in the predictor: "kn", "wb" or "katz".
    """

    background: LanguageModel
    add_words: WordCount = "all"
    proper_nouns: bool = False
    smoothing: str = "kn"

    def __post_init__(self) -> None:
        if not isinstance(self.background, LanguageModel):
            raise InputError("Give the language model to adapt first: from train or load.")
        if self.add_words != "all":
            check_count("add_words, unless it is 'all',", self.add_words, 0)
        check_choice("smoothing", self.smoothing, SMOOTHINGS)

    @property
    def new_words(self) -> NewWords:
        return NewWords(self.add_words, self.proper_nouns)

    def read(self, data: Corpus | Source) -> Corpus:
        """Recent text in the background's vocabulary."""
        words = self.background.vocabulary
        if isinstance(data, Corpus) and (tokenizer := data.vocabulary.tokenizer) != words.tokenizer:
            if self.background.knows_tokenizer:
                raise InputError(
                    f"{data.name} was split by the {tokenizer} tokeniser, and the model's text by "
                    f"{words.tokenizer}. Leave the tokeniser to the model."
                )
            recent = data.seen_through(replace(words, tokenizer=tokenizer))
        else:
            recent = as_corpus(data, self.background)
        if recent.tokens.max() <= UNKNOWN:
            raise InputError(
                f"{recent.name} has no word in common with the model. Check its language, its "
                "case, --encoding and --tokenize; or train a new model on it."
            )
        return recent

    def prepare(self, data: Corpus | Source, seed: int, ascend: Ascend) -> "AdaptationProblem":
        recent = self.read(data)
        background = self.new_words.widen(self.background, recent)
        return AdaptationProblem(background, as_corpus(recent, background), self.smoothing)


class AdaptationProblem(FullProblem):
    defaults = Defaults("map", "normal", iterations=1000)

    def __init__(self, background: Widened, recent: Corpus, smoothing: str) -> None:
        self.background, self.recent = background, recent
        self._fixed = background.frozen()
        self._old = Frequencies.behind(background)
        self.settings = {"order": self._old.model.order, "smoothing": smoothing}
        self.tables = {"strength": _PRIOR}
        self.tokens = len(recent)
        self.units = 1
        self._hold(self._tabulate(recent)[1])

    def _tabulate(self, text: Corpus) -> tuple[Cells, Urns]:
        cells = Cells.around(text, self._old.model.order, self._fixed)
        centre = replace(cells.centre, prior=cells.centre.prior.clip(1e-100))
        old_counts = self._old.of_nodes(cells.index, text.vocabulary)[cells.histories]
        return cells, Urns(centre, old_counts, cells.occurrences())

    def _hold(self, urns: Urns) -> None:
        """A history that occurs once has the background's probability at any strength."""
        repeated = urns.totals > 1
        self.urns = urns
        self.shards = [urns.take(np.flatnonzero(repeated))]
        self.start = {"strength": self.shards[0].near_mode(_PRIOR)}
        self._constant = float(
            np.log(urns.centre.prior) @ (urns.counts * ~repeated[urns.centre.rows])
        )

    def expect(self, logs: Sites, shard: Urns) -> Statistics:
        by_row, draws, exposures = shard.statistics(*np.exp(logs["strength"]))
        sums = {"strength": Counts(draws), "exposures": Counts(exposures)}
        return Statistics(sums, float(by_row.sum()) + self._constant)

    def update(self, counts: Sites, estimate: Estimate) -> Sites:
        """Minka's fixed point for a Polya distribution, which never lowers the objective."""
        return {"strength": _PRIOR.mode(counts["strength"], counts["exposures"], estimate)}

    def program(self, concentrations: Sites) -> Program:
        import torch

        from mixgram.models.adaptation import program
        from mixgram.models.ragged import Rows
        from mixgram.models.sites import LogNormalSite, Rising

        centre, old_counts, counts = urns = self.shards[0]
        data = program.AdaptationData(
            LogNormalSite.of(_PRIOR, concentrations["strength"]),
            Rows(centre.offsets),
            torch.from_numpy(centre.prior),
            torch.from_numpy(old_counts),
            Rising.of(counts),
            Rising.of(urns.totals),
            self._constant,
        )
        return Program(data, program.model, program.em_guide, program.variational_guide)

    def excerpt(self, units: int) -> "_Strength":
        return _Strength(self.shards[0], units)

    def predictor(self, concentrations: Sites, estimate: Estimate, dev: Any) -> Gated:
        text = None if dev is None else as_corpus(dev, self.background)
        strength = concentrations["strength"]
        smoothing = self.settings["smoothing"]
        model = gated_adaptation(self.background, self.recent, text, smoothing, strength)
        return replace(model, about=dict(zip(("alpha", "s"), strength.tolist(), strict=True)))

    def log_predictive(self, concentrations: Sites, estimate: Estimate, data: Any) -> HeldOut:
        """By sentence, under the tables' posterior means: raw recent counts on top of the prior."""
        text = as_corpus(data, self.background)
        cells, urns = self._tabulate(text)
        alpha, s = concentrations["strength"]
        index, tally = count_ngrams(self.recent.tokens, len(text.vocabulary), cells.index.order)
        located = index.locate(cells.index)
        recent_counts = tally.means[located] * (located != ABSENT)
        prior = urns.prior(alpha, s)
        offsets = text.sentence_offsets
        totals = np.where(cells.histories == ROOT, len(self.recent), recent_counts[cells.histories])
        totals = totals + urns.centre.totals(prior)
        means = (prior + recent_counts[cells.nodes]) / totals[urns.centre.rows]
        by_sentence = np.add.reduceat(np.log(means[cells.of_token]), offsets[:-1])
        return HeldOut(by_sentence, np.diff(offsets), text.units())

    def replicate(self, logs: Sites, rng: np.random.Generator) -> Self:
        """The same histories, with successors drawn from the model."""
        twin = copy(self)
        alpha, s = np.exp(logs["strength"])
        twin._hold(self.urns.redrawn(alpha, s, rng))
        return twin


class _Strength(WholeExcerpt):
    """Given alpha and s, the histories are independent of each other."""

    unit = "history"

    def __init__(self, urns: Urns, units: int) -> None:
        count = len(urns.background_counts)
        chosen = evenly_spaced(count, units)
        self.tables = {"strength": _PRIOR}
        self._urns = urns.take(chosen)
        self.coordinates: dict[str, Any] = {self.unit: chosen}

    def variables(self, logs: Sites) -> dict[str, tuple[tuple[str, ...], Floats]]:
        alpha, s = np.exp(logs["strength"])
        return {"alpha": ((), alpha), "s": ((), s)}

    def log_likelihood(self, logs: Sites) -> Floats:
        return self._urns.statistics(*np.exp(logs["strength"]))[0]
