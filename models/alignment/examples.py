"""Training pairs as arrays, and an account of those that cannot be used."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mixgram.data.strings import Strings
from mixgram.data.transliteration.letter_case import contrasts
from mixgram.data.transliteration.pairs import Pairs
from mixgram.data.transliteration.scripts import LONGEST_WORD, Script, WordPairs, split_symbols
from mixgram.models.alignment.aligner import widths_for
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.display import abridged
from mixgram.runtime.errors import InputError, quoted, warn

_NAMED = 10  # in a warning
_FEWEST_TO_HOLD_OUT, _MOST_HELD_OUT = 200, 1500  # sources
_MOST_COPIES = 3  # of a pair, on average


@dataclass(frozen=True, eq=False, repr=False)
class Examples:
    """The training pairs that can be cut into units, encoded as numbers.

    Attributes:
        pairs: Those that are used, as text.
        source: The script of their sources.
        target: The script of their targets.
        words: The same pairs as symbols' numbers.
        widths: The longest source piece and target piece of a unit.
        skipped: The source, target, place and reason of each pair that is left out.
    """

    pairs: Pairs  # those that are used
    source: Script
    target: Script
    words: WordPairs
    widths: tuple[int, int]  # the longest source and target pieces
    skipped: list[dict[str, str]]

    @classmethod
    def of(cls, pairs: Pairs, width: int | None = None) -> Self:
        """Learn the scripts of some pairs and encode them, leaving out those that cannot be cut.

        `width` is the longest piece of the paper's units. Without it, the words' lengths set the
        widths.
        """
        pairs = _with_weight(pairs)
        spaced, folded = pairs.spaced, not pairs.is_cased
        if pairs.keep_case is None and folded and not spaced[0]:
            _warn_of_contrasts(pairs)
        pairs = replace(pairs, keep_case=not folded)  # so that every part of them is read alike
        n = np.array([len(split_symbols(source, spaced[0], folded)) for source, _ in pairs])
        m = np.array([len(split_symbols(target, spaced[1])) for _, target in pairs])
        too_long = np.maximum(n, m) > LONGEST_WORD
        widths = (width, width) if width else widths_for(n[~too_long], m[~too_long])
        # The paper's decoder can also put a unit with an empty source into each gap.
        most = widths[1] * (2 * n + 1 if width else n)
        unusable = too_long | (m > most)
        skipped = [
            pairs.items[i]._asdict()
            | {
                "reason": f"a word has over {LONGEST_WORD} symbols"
                if too_long[i]
                else f"the target has {m[i]} symbols, and this source can spell {most[i]}"
            }
            for i in np.flatnonzero(unusable)
        ]
        if unusable.all():
            raise InputError(
                f"{pairs.name}: no pair can be cut. Give words. {_describe_skipped(skipped)}"
            )
        used = replace(pairs, items=[pairs.items[i] for i in np.flatnonzero(~unusable)])
        sources, targets = zip(*used, strict=True)
        source = Script.of(sources, spaced[0], folded)
        target = Script.of(targets, spaced[1])
        words = WordPairs(source.encode(sources), target.encode(targets))
        return cls(used, source, target, words, widths, skipped)

    @property
    def alphabets(self) -> tuple[int, int]:
        return len(self.source), len(self.target)

    @cached_property
    def weights(self) -> Floats | None:
        """How often each pair counts, the median one counting once. None if all count alike."""
        weights = np.array([self.pairs.weights.get(pair, 1.0) for pair in self.pairs.items])
        return weights / np.median(weights) if np.ptp(weights) else None

    def weights_by_token(self, strings: Strings) -> Floats | None:
        """Return each pair's weight for every token of its string, such as its cut or target."""
        return None if self.weights is None else np.repeat(self.weights, np.diff(strings.offsets))

    def copies(self, rng: np.random.Generator, total: int | None = None) -> Ints:
        """Return the pairs' numbers, each repeated by its weight, for what counts whole pairs.

        Fractions are rounded at random. The weights are scaled to `total`, or else down if need be.
        """
        if (weights := self.weights) is None:
            return np.arange(len(self.pairs))
        scale = (total or min(weights.sum(), _MOST_COPIES * len(weights))) / weights.sum()
        ends = np.floor(np.cumsum(scale * weights) + rng.random()).astype(int)
        return np.repeat(np.arange(len(weights)), np.diff(ends, prepend=0))

    @property
    def about(self) -> dict[str, Any]:
        """What a trained model records of its pairs: how many were used, and which were not."""
        return {"pairs": len(self.pairs), "skipped": self.skipped}

    def encode(self, pairs: Pairs) -> WordPairs:
        """Encode other pairs, such as held-out ones, in these scripts."""
        sources, targets = zip(*pairs, strict=True)
        places = [pair.place for pair in pairs.items]
        return WordPairs(self.source.encode(sources, places), self.target.encode(targets, places))

    def held_out(self, rng: np.random.Generator) -> Pairs | None:
        """Draw the pairs of a tenth of the sources to tune on, or None if there are too few."""
        if (sources := len(self.pairs.by_source)) < _FEWEST_TO_HOLD_OUT:
            return None
        held = self.pairs.sample(min(sources // 10, _MOST_HELD_OUT), rng)[0]
        return replace(held, name=f"the held-out part of {held.name}")

    def without(self, others: Pairs) -> Self:
        """Return these examples less the given pairs. The scripts stay the same."""
        left_out = set(others.items)
        kept = np.flatnonzero([pair not in left_out for pair in self.pairs.items])
        pairs = replace(self.pairs, items=[self.pairs.items[i] for i in kept])
        return replace(self, pairs=pairs, words=self.words.take(kept))

    def mirrored(self) -> Self:
        """Return these examples with every encoded word reversed, to be read from right to left."""
        return replace(self, words=self.words.mirrored())

    def warn_of_skipped(self) -> None:
        if self.skipped:
            total = len(self.pairs) + len(self.skipped)
            warn(
                f"{len(self.skipped):,} of {total:,} pairs cannot be cut into units, and are left "
                f"out. {_describe_skipped(self.skipped)}"
            )


def _with_weight(pairs: Pairs) -> Pairs:
    """Return the pairs without those whose weight is 0."""
    items = [pair for pair in pairs.items if pairs.weights.get(pair) != 0]
    if not items:
        raise InputError(f"{pairs.name}: every weight is 0. Give some pair a weight above that.")
    return replace(pairs, items=items)


def _warn_of_contrasts(pairs: Pairs) -> None:
    """Warn if case is to be ignored although some sources differ only in it, with other targets."""
    if groups := contrasts(pairs):
        named = abridged([" and ".join(map(quoted, group)) for group in groups], _NAMED, "; ")
        warn(
            f"{pairs.name}: case is ignored, since it seldom changes a target. It does for "
            f"{named}. To keep it, add --keep-case."
        )


def _describe_skipped(skipped: list[dict[str, str]]) -> str:
    """Name the first few skipped pairs, with their places and reasons, for a message."""
    named = [
        f"{pair['place']}: {quoted(pair['source'], 30)} / {quoted(pair['target'], 30)} "
        f"({pair['reason']})"
        for pair in skipped
    ]
    return abridged(named, _NAMED, "; ") + (", which --json lists." if len(named) > _NAMED else ".")
