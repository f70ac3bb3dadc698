"""The transliterator that is saved: a decoder proposes, and a weighted sum of scores ranks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mixgram.data.strings import Strings
from mixgram.data.transliteration.lexicons import lexicon_lines
from mixgram.data.transliteration.pairs import Pairs, PairSource, read_pairs
from mixgram.data.transliteration.scripts import Script, WordPairs
from mixgram.data.transliteration.words import words_of
from mixgram.models.core.predictor import Predictor
from mixgram.models.transliteration.calibration import ConfidenceScale, log_shares
from mixgram.models.transliteration.classes import ClassMixture
from mixgram.models.transliteration.decoder import StackDecoder
from mixgram.models.transliteration.scorers import PairScorer
from mixgram.runtime.arrays import Floats, Ints, owners_of, spans
from mixgram.runtime.display import abridged, counted
from mixgram.runtime.errors import (
    InputError,
    check_count,
    check_probability,
    check_stored,
    quoted,
    warn,
)
from mixgram.runtime.threads import parallel_map

MOST_CANDIDATES = 1000
_CANDIDATES_AT_ONCE = 6000


class Candidate(NamedTuple):
    """A target for a source.

    Attributes:
        text: The target's spelling.
        log10_probability: That it is right. For a model that is not calibrated, its share among the
            candidates that were weighed. NaN for a source of which training saw no letter.
        cut: On request, its units as (source piece, target piece).
        classes: On request, the posterior over the model's latent classes, if it has any.
    """

    text: str
    log10_probability: float
    cut: tuple[tuple[str, str], ...] | None = None
    classes: tuple[float, ...] | None = None

    @property
    def confidence(self) -> float:
        """The probability itself, from 0 to 1."""
        return 10**self.log10_probability


@dataclass(frozen=True, eq=False, repr=False)
class Transliterator(Predictor):
    """A model that writes words in another script, from `train_transliterator` or `load`.

        P(target | source) is proportional to exp(sum of weights[i] * scorers[i](source, target))

    Attributes:
        source: The symbols of the script that it reads.
        target: The symbols of the script that it writes.
        decoder: Proposes the candidates for a source.
        scorers: The models that rank the candidates, by name.
        weights: One for each scorer.
        about: How it was trained, and what its classes are like.
        calibration: Makes the candidates' shares into probabilities of being right.

    Example:
        >>> import mixgram
        >>> pairs = [("mano", "мано"), ("lima", "лима"), ("noli", "ноли"), ("mali", "мали")]
        >>> model = mixgram.train_transliterator(pairs, method="jsc")
        >>> [found[0].text for found in model.transliterate_all(["mano", "lima"])]
        ['мано', 'лима']
        >>> model.rank("mano", ["лима", "мано"])[0].text
        'мано'
    """

    noun: ClassVar[str] = "a transliterator"

    source: Script
    target: Script
    decoder: StackDecoder
    scorers: dict[str, PairScorer]
    weights: Floats
    about: dict[str, Any] = field(default_factory=dict)
    calibration: ConfidenceScale | None = None

    def __post_init__(self) -> None:
        sizes = {part.alphabets for part in (self.decoder.model, *self.scorers.values())}
        check_stored(
            sizes == {(len(self.source), len(self.target))}
            and self.weights.shape == (len(self.scorers),),
            "the transliterator",
        )

    def __repr__(self) -> str:
        return f"Transliterator({self.about.get('method')}: {', '.join(self.scorers)})"

    @property
    def classes(self) -> ClassMixture | None:
        """The scorer that is a mixture of latent classes, if there is one."""
        scorer = self.scorers.get("classes")
        return scorer if isinstance(scorer, ClassMixture) else None

    def transliterate(
        self, word: str, nbest: int = 10, explain: bool = False, *, mass: float | None = None
    ) -> list[Candidate]:
        """Find the best spellings of one word.

        Args:
            word: A word in the source script.
            nbest: The most candidates to return.
            explain: Add each candidate's cut into units and its posterior over the classes.
            mass: Stop once the candidates' probabilities add up to this.

        Returns:
            Named tuples `(text, log10_probability, cut, classes)`, best first.
        """
        if not isinstance(word, str):
            raise InputError("Give one word, as a string. For several, use transliterate_all.")
        return self.transliterate_all([word], nbest, explain, mass=mass)[0]

    def transliterate_all(
        self,
        words: Iterable[str],
        nbest: int = 10,
        explain: bool = False,
        places: Sequence[str] | None = None,
        *,
        mass: float | None = None,
    ) -> list[list[Candidate]]:
        """Find the best spellings of many words, much faster than one at a time.

        Args:
            words: Words in the source script. Of a data frame, its column `source` or its only one.
            nbest: The most candidates for a word.
            explain: Add each candidate's cut into units and its posterior over the classes.
            places: Where each word is from, for messages.
            mass: Stop once the candidates' probabilities add up to this.

        Returns:
            For each word, its candidates as `transliterate` gives them.
        """
        check_count("nbest", nbest, 1, MOST_CANDIDATES)
        if mass is not None:
            check_probability("mass", mass)
        texts = words_of(words, "source")
        sources, copies = _distinct_words(self.source.encode_known(texts, places))

        def decode(span: slice) -> list[list[Candidate]]:
            pairs, offsets = self.propose(sources.take(np.arange(span.start, span.stop)), nbest)
            owners = owners_of(offsets)
            logs = self._log10_probabilities(pairs, owners)
            order = np.lexsort((-logs, owners))
            best = order[
                (np.arange(len(order)) - offsets[owners] < nbest) & (logs[order] > -np.inf)
            ]
            found = self._candidates(pairs.take(best), logs[best], explain)
            bounds = np.searchsorted(owners[best], np.arange(len(offsets)))
            return [_up_to(mass, found[start:stop]) for start, stop in pairwise(bounds.tolist())]

        batches = spans(sources.size, _CANDIDATES_AT_ONCE // max(nbest, self.decoder.candidates))
        lists = [found for batch in parallel_map(decode, batches) for found in batch]
        for silent in np.flatnonzero(sources.lengths == 0):  # no symbol of these is known
            lists[silent] = []
        if empty := [text for text, copy in zip(texts, copies, strict=True) if not lists[copy]]:
            named = abridged(list(map(quoted, empty)), 10)
            warn(f"No candidate was found for {counted(len(empty), 'word')}: {named}.")
        return [list(lists[copy]) for copy in copies]

    def lexicon(
        self, words: Iterable[str], style: str = "kaldi", nbest: int = 10, mass: float | None = None
    ) -> list[str]:
        """Pronounce words as the lines of a lexicon with probabilities.

        Args:
            words: Words in the source script. A repeated one is listed once.
            style: "kaldi" for its `lexiconp.txt`, or "mfa" for the Montreal Forced Aligner.
            nbest: The most variants for a word.
            mass: Stop once a word's variants have this much probability.

        Returns:
            A line for each variant: the word, its probability over the best one's, and its phones.
        """
        texts = words_of(words, "source")
        lists = self.transliterate_all(texts, nbest, mass=mass)
        return list(lexicon_lines(zip(texts, lists, strict=True), style, self.target.spaced))

    def score(self, source: str, target: str, explain: bool = False) -> Candidate:
        """Weigh a given target against the model's own candidates for its source.

        Args:
            source: A word in the source script.
            target: The spelling to weigh.
            explain: Add the cut into units and the posterior over the classes.

        Returns:
            The target as a candidate, with its `log10_probability` given the source.
        """
        return self.score_all([(source, target)], explain)[0]

    def rank(self, source: str, targets: Iterable[str], explain: bool = False) -> list[Candidate]:
        """Put given spellings of a word in order.

        Args:
            source: A word in the source script.
            targets: The spellings to weigh.
            explain: Add each one's cut into units and its posterior over the classes.

        Returns:
            The targets as candidates, best first.
        """
        scored = self.score_all([(source, text) for text in words_of(targets, "target")], explain)
        return sorted(scored, key=lambda candidate: -candidate.log10_probability)

    def score_all(self, pairs: PairSource, explain: bool = False) -> list[Candidate]:
        """Weigh each pair against its source's other targets and the model's own candidates.

        Args:
            pairs: Anything that `read_pairs` reads or returns.
            explain: Add each pair's cut into units and its posterior over the classes.

        Returns:
            A candidate for each pair, in order.
        """
        texts, targets, places = zip(*read_pairs(pairs).items, strict=True)
        sources, owners = _distinct_words(self.source.encode_known(texts, places))
        given = self.target.encode(targets, places)
        self.target.warn_of_unseen(targets, places)
        scored: dict[int, Candidate] = {}
        for span in spans(sources.size, _CANDIDATES_AT_ONCE // self.decoder.candidates):
            rows = np.flatnonzero((span.start <= owners) & (owners < span.stop))
            some = sources.take(np.arange(span.start, span.stop))
            found = self._score_given(some, owners[rows] - span.start, given.take(rows), explain)
            scored |= zip(rows.tolist(), found, strict=True)
        if len(silent := np.flatnonzero(sources.lengths[owners] == 0)):
            scored |= {row: Candidate("", np.nan) for row in silent.tolist()}
            named = abridged(list(dict.fromkeys(quoted(texts[row]) for row in silent)), 10)
            warn(f"No score for {counted(len(silent), 'pair')}: nothing is known of {named}.")
        texts = tuple(self.target.join(self.target.split(target)) for target in targets)
        return [scored[row]._replace(text=text) for row, text in enumerate(texts)]

    def adopt(self, pairs: Pairs) -> Pairs:
        """Return the pairs set to be split into symbols and cased as the training pairs were."""
        spaced = self.source.spaced, self.target.spaced
        return replace(pairs, spaced=spaced, keep_case=not self.source.folded)

    def propose(self, sources: Strings, least: int = 1) -> tuple[WordPairs, Ints]:
        """Return each source paired with the decoder's candidates, and the offsets of each one's.

        The search is widened if it would not otherwise aim for `least` candidates.
        """
        targets, offsets = self.decoder.propose(sources, self.target.roles, least)
        return WordPairs(sources.take(owners_of(offsets)), targets), offsets

    def features(self, pairs: WordPairs) -> Floats:
        """Return every scorer's number for every pair, as [pair, scorer]."""
        if not pairs.size:
            return np.zeros((0, len(self.scorers)))
        return np.stack([scorer.score(pairs) for scorer in self.scorers.values()], axis=1)

    def cuts(self, pairs: WordPairs) -> list[tuple[tuple[str, str], ...]]:
        """Return each pair's best cut under the decoder's model, as (source, target) pieces."""
        _, paths = self.decoder.model.search(pairs)
        cuts = []
        spelled = self.source.spell(pairs.sources), self.target.spell(pairs.targets)
        for source, target, nodes in zip(*spelled, paths.rows(), strict=True):
            corners = pairwise(divmod(node, len(target) + 1) for node in (0, *nodes))
            pieces = ((source[i:k], target[j:m]) for (i, j), (k, m) in corners)
            cuts.append(tuple((self.source.join(s), self.target.join(t)) for s, t in pieces))
        return cuts

    def _score_given(
        self, sources: Strings, owners: Ints, targets: Strings, explain: bool
    ) -> list[Candidate]:
        """Weigh given targets together with the decoder's own, and return them as candidates.

        `owners` says which of the `sources` each target is for.
        """
        own, offsets = self.propose(sources)
        owners = np.concatenate([owners, owners_of(offsets)])
        every = Strings.closed(np.concatenate([targets.tokens, own.targets.tokens]))
        keys = owners.astype(np.int64) * every.size + _distinct_words(every)[1]
        _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
        pairs = WordPairs(sources.take(owners[firsts]), every.take(firsts))
        logs = self._log10_probabilities(pairs, owners[firsts])
        given = copies[: targets.size]
        return self._candidates(pairs.take(given), logs[given], explain)

    def log_shares(self, pairs: WordPairs, owners: Ints, features: Floats) -> Floats:
        """Return each pair's log share among its source's candidates. `owners` numbers the sources.

        Where the scorers find all of a source's candidates impossible, the decoder's scores are
        used.
        """
        scores = (features * self.weights).sum(axis=1)
        hopeless = np.flatnonzero((np.bincount(owners, scores > -np.inf) == 0)[owners])
        if len(hopeless):
            scores[hopeless] = self.decoder.model.score(pairs.take(hopeless))
        return log_shares(scores, owners)

    def _log10_probabilities(self, pairs: WordPairs, owners: Ints) -> Floats:
        """Return the log10 of those shares, calibrated if the model is."""
        logs = self.log_shares(pairs, owners, self.features(pairs))
        if self.calibration is not None:
            logs = self.calibration.log_probabilities(logs, owners)
        return logs / np.log(10)

    def _candidates(self, pairs: WordPairs, logs: Floats, explain: bool) -> list[Candidate]:
        """Spell the pairs' targets out as candidates with these log10 probabilities."""
        columns: list[Iterable[Any]] = [self.target.decode(pairs.targets), logs.tolist()]
        if explain and pairs.size:
            columns.append(self.cuts(pairs))
            if self.classes is not None:
                columns.append(map(tuple, self.classes.posterior(pairs).tolist()))
        return list(map(Candidate, *columns))


def _up_to(mass: float | None, found: list[Candidate]) -> list[Candidate]:
    """Return the fewest of the first candidates whose probabilities reach `mass`, or else all."""
    if mass is None:
        return found
    return found[: 1 + sum(total < mass for total in accumulate(c.confidence for c in found))]


def _distinct_words(words: Strings) -> tuple[Strings, Ints]:
    """Return the distinct words, and for each given word its index among those."""
    numbers: dict[tuple[int, ...], int] = {}
    copies = np.array([numbers.setdefault(tuple(row), len(numbers)) for row in words.rows()], int)
    return words.take(np.unique(copies, return_index=True)[1]), copies
