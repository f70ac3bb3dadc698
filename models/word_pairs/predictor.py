"""The default evidence for a move: all the word pairs weighed together.

    score(x, move) = sum over the features f of x and the tags a of the move of weights[f, a]

A move's tags are its event, and each field's value before and after it. Trained so that
P(move | x) is proportional to P(move) exp(score), the score is log P(x | move) but for a term in x
alone, which is what an HMM needs of its emissions. So a restated count speaks for every move that
leads to it, and rare moves share what the common ones have learnt.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixgram.data.speech.transcript import Transcript
from mixgram.data.speech.utterances import NO_SPEAKER
from mixgram.data.vocabulary import BOUNDARY, UNKNOWN
from mixgram.models.core.chain import HIDDEN
from mixgram.models.rules.rules import Rules
from mixgram.models.word_pairs.evidence import Scorer, Tagging
from mixgram.models.word_pairs.features import feature_matrix, features
from mixgram.runtime import progress
from mixgram.runtime.arrays import Flags, Floats, Ints, Singles, owners_of, spans
from mixgram.runtime.sparse_optimiser import tune_by_adagrad

#: Under rules one missed move spoils what follows, so the text is also learnt with this much wrong.
GARBLINGS = (0.2, 0.4, 0.6)
_BATCH, _EPOCHS, _FEWEST_STEPS, _RATE, _DAMPING = 512, 2, 20, 0.2, 0.5
_EXAMPLES_PER_USE, _MOST_WEIGHTS = 5000, 40_000_000
_MOST_REPEATS = 50
_UNITS, _SIGNIFICANT, _EXCLUSIVE = 30, 3.0, 0.9
_AS_UNKNOWN = 0.5  # of the garbled words


@dataclass(frozen=True, eq=False)
class LogLinear(Scorer):
    keys: Ints  # the features' hashes, in order
    table: Singles  # the weights, by feature and tag
    in_dialogue: bool  # whether it was trained with speakers
    seen: Ints  # unrolled moves
    priors: Floats  # of those, by change of speaker
    transition_power: float = 1.0

    def tagging(self, rules: Rules) -> Tagging:
        return tags_of(rules)

    def scores(self, text: Transcript, rules: Rules) -> Floats:
        matrix = feature_matrix(*features(text, self.in_dialogue), text.words.size, self.keys)
        return (matrix @ self.table).astype(float)

    def baselines(self, rules: Rules, scores: Floats, text: Transcript) -> Floats:
        tags = _indicators(tags_of(rules), rules, self.seen).T
        turns, parts = text.turns[owners_of(text.rows)], []
        for rows in spans(len(scores), _BATCH // 8):
            logits = scores[rows].astype(np.float32) @ tags
            peaks = logits.max(axis=1, keepdims=True)
            sums = np.exp(logits - peaks) @ self.priors.T.astype(np.float32)
            parts.append(peaks[:, 0] + np.log(sums[np.arange(len(sums)), turns[rows]]))
        return np.concatenate(parts)

    def weights(self, rules: Rules, transitions: Floats) -> Floats:
        return transitions**self.transition_power

    def fits(self, rules: Rules, vocabulary_size: int) -> bool:
        return (
            self.table.shape == (len(self.keys), sum(tags_of(rules).widths))
            and 0 < self.transition_power <= 2
            and bool(np.isfinite(self.table).all() and (self.priors > 0).all())
            and self.priors.shape == (NO_SPEAKER + 1, len(self.seen))
            and 0 <= self.seen.min() <= self.seen.max() < len(rules.unrolled[0])
        )


def tags_of(rules: Rules) -> Tagging:
    if rules.is_free:
        before = np.arange(len(rules.states))
        after = rules.states[:, 0]
        return Tagging.of(rules, leaving=[(before, len(before))], entering=[(after, rules.start)])
    fields = list(zip(rules.positions.T, map(len, rules.values.values()), strict=True))
    events = rules.kinds[rules.unrolled[2]], len(rules.events)
    return Tagging.of(rules, moves=[events], leaving=fields, entering=fields)


def train_log_linear(
    rules: Rules, text: Transcript, moves: Ints, rng: np.random.Generator
) -> LogLinear:
    """From the unrolled move that each utterance made, or `HIDDEN` where it is not known."""
    from scipy.sparse import vstack

    examples = np.flatnonzero(moves != HIDDEN)
    tagging = tags_of(rules)
    seen, classes = np.unique(moves[examples], return_inverse=True)
    turns = text.turns[examples]
    tags = _indicators(tagging, rules, seen)
    keys, clean = _frequent_features(text, examples, sum(tagging.widths))
    copies = [garbled(text, share, rng) for share in ([] if rules.is_free else GARBLINGS)]
    noisy = (feature_matrix(*features(c, text.has_speakers), len(moves), keys) for c in copies)
    matrix = vstack([clean, *(each[examples] for each in noisy)], "csr")
    counts = np.bincount(turns * len(seen) + classes, minlength=(NO_SPEAKER + 1) * len(seen))
    counts = counts.reshape(-1, len(seen)) + 0.05 * len(seen) * np.bincount(classes) / len(classes)
    repeats = _repeats(rules, seen, classes)
    # A move competes with the others of its batch, so allow for its chance of being there.
    shares = (counts * repeats).sum(axis=0) / (counts * repeats).sum()
    offsets = np.log(counts * repeats / (1 - (1 - shares) ** _BATCH)).astype(np.float32)

    def slopes(scores: Singles, batch: Ints) -> Singles:
        rivals, own = np.unique(classes[batch % len(classes)], return_inverse=True)
        logits = scores @ tags[rivals].T + offsets[:, rivals][turns[batch % len(classes)]]
        errors = np.exp(logits - logits.max(axis=1, keepdims=True))
        errors /= errors.sum(axis=1, keepdims=True)
        errors[np.arange(len(own)), own] -= 1
        return errors @ tags[rivals]

    allowed = np.ones((len(keys), tags.shape[1]), bool)
    if len(clock := _clock_columns(rules, tagging)):
        units = _units(text.opens)[examples]
        allowed[:, clock] = _significant(clean, tags[:, clock][classes], units)
    rows = np.arange(matrix.shape[0]).repeat(np.resize(repeats[classes], matrix.shape[0]))
    table = tune_by_adagrad(slopes, _batches(matrix, rows, rng), allowed, _DAMPING)
    return LogLinear(keys, table, text.has_speakers, seen, counts / counts.sum(axis=1)[:, None])


def _repeats(rules: Rules, seen: Ints, classes: Ints) -> Ints:
    """How often an epoch shows each move's examples. A triple play is rare, but must be known."""
    events = rules.kinds[rules.unrolled[2][seen]]
    uses = np.bincount(events[classes])[events]
    most = 1 if rules.is_free else _MOST_REPEATS
    return np.rint(np.sqrt(uses.max() / uses)).clip(1, most).astype(int)


def garbled(text: Transcript, share: float, rng: np.random.Generator) -> Transcript:
    """With this share of the words replaced: by others of the text, or by an unknown one."""
    tokens = text.words.tokens.copy()
    places = np.flatnonzero(tokens != BOUNDARY)
    hit = places[rng.random(len(places)) < share]
    tokens[hit] = np.where(
        rng.random(len(hit)) < _AS_UNKNOWN, UNKNOWN, tokens[rng.choice(places, len(hit))]
    )
    return text._replace(words=text.words._replace(tokens=tokens))


def _frequent_features(text: Transcript, examples: Ints, width: int) -> tuple[Ints, Any]:
    rows, hashes = features(text, text.has_speakers)
    keys, uses = np.unique(hashes[np.isin(rows, examples, kind="table")], return_counts=True)
    chosen = np.flatnonzero(uses >= min(4, 1 + len(examples) // _EXAMPLES_PER_USE))
    chosen = chosen[np.argsort(-uses[chosen], kind="stable")[: _MOST_WEIGHTS // width]]
    keys = keys[np.sort(chosen)]
    return keys, feature_matrix(rows, hashes, text.words.size, keys)[examples]


def _batches(
    matrix: Any, rows: Ints, rng: np.random.Generator
) -> Iterator[tuple[Any, Ints, float]]:
    """With a step size that falls to zero."""
    count = len(rows)
    epochs = max(_EPOCHS, _FEWEST_STEPS // -(-count // _BATCH))
    orders = [rng.permutation(rows) for _ in range(epochs)]
    batches = [order[span] for order in orders for span in spans(count, _BATCH)]
    with progress.task("Weighing the word pairs", len(batches)) as advance:
        for step, batch in enumerate(batches):
            yield matrix[batch], batch, _RATE * (1 - step / len(batches))
            advance()


def _indicators(tagging: Tagging, rules: Rules, moves: Ints) -> Singles:
    indicators = np.zeros((len(moves), sum(tagging.widths)), np.float32)
    np.put_along_axis(indicators, tagging.by_move(rules, moves), 1, axis=1)
    return indicators


def _clock_columns(rules: Rules, tagging: Tagging) -> Ints:
    count = len(rules.clock)
    return np.union1d(tagging.leaving[:, :count], tagging.entering[:, :count])


def _units(opens: Flags) -> Ints:
    """Groups of whole sequences if there are enough, and otherwise equal stretches."""
    if opens.sum() >= _UNITS // 2:
        return np.cumsum(opens) % _UNITS
    return np.arange(len(opens)) * _UNITS // len(opens)


def _significant(matrix: Any, indicators: Singles, units: Ints) -> Flags:
    """Which features go with which values in many sequences: a cluster-robust score test.

    A batter's name goes with one half of the innings for a whole game. Left in, such evidence would
    add up over hundreds of utterances of another game, and put the clock out. A value that few
    sequences reach, such as a twelfth inning, could never pass that test. It gets the features that
    come with it alone, in more than one of them.
    """
    residuals = indicators - indicators.mean(axis=0)
    shape = matrix.shape[1], indicators.shape[1]
    sums, squares, together = np.zeros((3, *shape), np.float32)
    meetings = np.zeros(shape, np.int8)
    for unit in np.unique(units):
        by_feature = matrix[units == unit].T
        part = by_feature @ residuals[units == unit]
        sums += part
        squares += np.square(part, out=part)
        together += (part := by_feature @ indicators[units == unit])
        meetings += part > 0
    is_rare = meetings.max(axis=0) < _UNITS // 2
    uses = matrix.sum(axis=0)[:, None]
    exclusive = is_rare & (meetings > 1) & (together >= _EXCLUSIVE * uses)
    return exclusive | (sums > _SIGNIFICANT * np.sqrt(squares))
