"""The layout of a topic's table: each history's seen successors, and one cell for the rest."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mixgram.data.arrays import Flags, Floats, Ints, offsets_of, segment_spans
from mixgram.data.corpus import Corpus
from mixgram.data.counting import count_ngrams
from mixgram.data.index import ABSENT, NgramIndex
from mixgram.data.threads import parallel_map
from mixgram.models.dirichlet import DirichletTable
from mixgram.models.language_model import LanguageModel, Passage
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.topics.kernels import count_by_topic, sum_by_sentence

UNLABELLED = -1
_SHARD_TOKENS = 1 << 18


class Shard(NamedTuple):
    """Consecutive sentences, with their tokens renumbered over the cells that they use."""

    sentences: slice
    offsets: Ints
    tokens: Ints
    cells: Ints
    table_tokens: Ints  # cells[tokens]
    opens_document: Flags

    def log_likelihoods(self, log_tables: Floats) -> Floats:
        """By sentence and topic."""
        return sum_by_sentence(self.table_tokens, self.offsets, log_tables)

    def expected_counts(self, responsibilities: Floats) -> Floats:
        """Of this shard's cells, by topic."""
        return count_by_topic(self.tokens, self.offsets, responsibilities, len(self.cells))


@dataclass(frozen=True, eq=False)
class Cells:
    """Sums of Dirichlet cells are Dirichlet, so merging a history's unseen successors is exact."""

    corpus: Corpus
    index: NgramIndex
    lower: LanguageModel | None  # the corpus-wide model one order down; None stands for uniform
    nodes: Ints  # each cell's n-gram, or ABSENT for a rest
    histories: Ints  # each row's node
    centre: DirichletTable  # with a strength of one
    of_token: Ints

    @classmethod
    def of(cls, corpus: Corpus, order: int, smoothing: str) -> Self:
        lower = None
        if order > 1:
            lower = estimate_ngram(corpus.tokens, corpus.vocabulary, order - 1, smoothing)
        return cls.around(corpus, order, lower)

    @classmethod
    def around(cls, corpus: Corpus, order: int, lower: LanguageModel | None) -> Self:
        size = len(corpus.vocabulary)
        index = count_ngrams(corpus.tokens, size, order).index
        longest = _longest_ngrams(index, corpus)
        seen = np.flatnonzero(np.bincount(longest))
        histories, rows, widths = np.unique(
            index.parents[seen], return_inverse=True, return_counts=True
        )
        has_rest = widths < size
        offsets = offsets_of(widths + has_rest)
        cell_of_node = np.zeros(len(index), np.int32)
        cell_of_node[seen] = np.arange(len(seen)) + offsets_of(has_rest)[rows]
        nodes, centre = np.full(offsets[-1], ABSENT, np.int32), np.zeros(offsets[-1])
        nodes[cell_of_node[seen]] = seen
        of_token = cell_of_node[longest]
        centre[of_token] = 1 / size if lower is None else lower.probabilities(corpus)
        rest = np.maximum(1 - np.add.reduceat(centre, offsets[:-1]), 1e-15)
        centre[nodes == ABSENT] = rest[has_rest]
        return cls(
            corpus, index, lower, nodes, histories, DirichletTable(centre, offsets), of_token
        )

    def __len__(self) -> int:
        return len(self.nodes)

    def table(self, strength: float) -> DirichletTable:
        return DirichletTable(strength * self.centre.prior, self.centre.offsets)

    def occurrences(self) -> Ints:
        return np.bincount(self.of_token, minlength=len(self))

    def name(self, cell: int) -> str:
        return self.corpus.vocabulary.spell(self.index.spell(self.nodes[cell]))

    def shards(self) -> list[Shard]:
        offsets, opens = self.corpus.sentence_offsets, self.corpus.opens_document

        def shard(sentences: slice) -> Shard:
            bounds = offsets[sentences.start : sentences.stop + 1]
            tokens, numbers = self.of_token[bounds[0] : bounds[-1]], np.empty(len(self), np.int32)
            ranked = np.sort(tokens)
            cells = ranked[np.diff(ranked, prepend=-1) > 0]
            numbers[cells] = np.arange(len(cells))
            local = numbers.take(tokens)
            return Shard(sentences, bounds - bounds[0], local, cells, tokens, opens[sentences])

        return list(parallel_map(shard, segment_spans(offsets, _SHARD_TOKENS)))

    def carry_to(
        self, other: "Cells", concentration: Floats, strength: float
    ) -> tuple[Floats, Floats]:
        """A posterior's concentrations and row totals, for the cells of other text.

        An n-gram that is new there takes its part of the rest cell, in proportion to the centre.
        """
        located = self.index.locate(other.index)
        cell_of_node, row_of_node = np.full((2, len(self.index)), -1)
        cell_of_node[self.nodes] = np.arange(len(self))
        row_of_node[self.histories] = np.arange(len(self.histories))
        cell_of_node[ABSENT] = -1
        cells, rows = cell_of_node[located[other.nodes]], row_of_node[located[other.histories]]
        rests = self.centre.offsets[1:][rows] - 1
        known = (rows >= 0)[:, None]
        scales = np.where(known, concentration[rests] / self.centre.prior[rests, None], strength)
        unseen = scales[other.centre.rows] * other.centre.prior[:, None]
        totals = np.where(known, self.centre.totals(concentration)[rows], strength)
        return np.where((cells >= 0)[:, None], concentration[cells], unseen), totals


def _longest_ngrams(index: NgramIndex, corpus: Corpus) -> Ints:
    """Each token with its whole history, which is shorter near the start of a sentence."""

    def read(context: Ints, passage: Passage) -> tuple[Ints, Ints]:
        matches, context = index.match(context, passage.tokens, passage.cuts)
        return matches.ngrams.max(axis=0), context

    return np.concatenate(Passage.of_corpus(corpus).read_by(read, index.blank())[0])
