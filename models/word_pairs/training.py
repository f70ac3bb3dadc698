"""Fitting the log-linear scorer of `predictor.py` to utterances whose moves are known."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mixgram.data.speech.transcript import Transcript
from mixgram.data.speech.utterances import NO_SPEAKER
from mixgram.models.core.chain import HIDDEN
from mixgram.models.rules.rules import Rules
from mixgram.models.word_pairs.evidence import Tagging
from mixgram.models.word_pairs.features import feature_matrix, features
from mixgram.models.word_pairs.garbling import garbled, garblings
from mixgram.models.word_pairs.predictor import LogLinear, tags_of
from mixgram.runtime import progress
from mixgram.runtime.arrays import Flags, Ints, Singles, spans
from mixgram.runtime.optimisers import tune_by_adagrad

_BATCH, _EPOCHS, _FEWEST_STEPS, _RATE, _DAMPING = 512, 2, 20, 0.2, 0.5
_EXAMPLES_PER_USE, _MOST_WEIGHTS = 5000, 40_000_000
_MOST_REPEATS = 50
_GROUPS, _SIGNIFICANT, _EXCLUSIVE = 30, 3.0, 0.9


def train_log_linear(
    rules: Rules, text: Transcript, moves: Ints, rng: np.random.Generator
) -> LogLinear:
    """Fit the scorer by AdaGrad, given the unrolled move of each utterance, or `HIDDEN`.

    The loss is a sampled softmax: each example's move competes with the others in its batch.
    """
    from scipy.sparse import vstack

    examples = np.flatnonzero(moves != HIDDEN)
    tagging = tags_of(rules)
    seen, classes = np.unique(moves[examples], return_inverse=True)
    turns = text.turns[examples]
    tags = tagging.indicators(rules, seen)
    keys, clean = _frequent_features(text, examples, sum(tagging.widths))
    copies = [garbled(text, share, rng) for share in garblings(rules)]
    noisy = (feature_matrix(*features(c, text.has_speakers), len(moves), keys) for c in copies)
    matrix = vstack([clean, *(each[examples] for each in noisy)], "csr")
    counts = np.bincount(turns * len(seen) + classes, minlength=(NO_SPEAKER + 1) * len(seen))
    counts = counts.reshape(-1, len(seen)) + 0.05 * len(seen) * np.bincount(classes) / len(classes)
    repeats = _repeats(rules, seen, classes)
    # A move competes with the others of its batch, so allow for its chance of being there.
    shares = (counts * repeats).sum(axis=0) / (counts * repeats).sum()
    offsets = np.log(counts * repeats / (1 - (1 - shares) ** _BATCH)).astype(np.float32)

    def slopes(scores: Singles, batch: Ints) -> Singles:
        """Return the loss's gradient with respect to a batch's scores, by example and tag."""
        rivals, own = np.unique(classes[batch % len(classes)], return_inverse=True)
        logits = scores @ tags[rivals].T + offsets[:, rivals][turns[batch % len(classes)]]
        errors = np.exp(logits - logits.max(axis=1, keepdims=True))
        errors /= errors.sum(axis=1, keepdims=True)
        errors[np.arange(len(own)), own] -= 1
        return errors @ tags[rivals]

    allowed = np.ones((len(keys), tags.shape[1]), bool)
    if len(clock := _clock_columns(rules, tagging)):
        groups = _independent_groups(text.opens)[examples]
        allowed[:, clock] = _significant(clean, tags[:, clock][classes], groups)
    rows = np.arange(matrix.shape[0]).repeat(np.resize(repeats[classes], matrix.shape[0]))
    table = tune_by_adagrad(slopes, _batches(matrix, rows, rng), allowed, _DAMPING)
    return LogLinear(keys, table, text.has_speakers, seen, counts / counts.sum(axis=1)[:, None])


def _repeats(rules: Rules, seen: Ints, classes: Ints) -> Ints:
    """Return how often an epoch shows the examples of each `seen` move: more for rarer events.

    `classes` is each example's position in `seen`. A triple play is rare, but must be known.
    """
    events = rules.kinds[rules.unrolled.moves[seen]]
    uses = np.bincount(events[classes])[events]
    most = 1 if rules.is_free else _MOST_REPEATS
    return np.rint(np.sqrt(uses.max() / uses)).clip(1, most).astype(int)


def _frequent_features(text: Transcript, examples: Ints, width: int) -> tuple[Ints, Any]:
    """Choose the features that get weights: the commonest that fit in memory at `width` tags each.

    Returns their sorted hashes, and the sparse feature matrix of the rows `examples`.
    """
    rows, hashes = features(text, text.has_speakers)
    keys, uses = np.unique(hashes[np.isin(rows, examples, kind="table")], return_counts=True)
    chosen = np.flatnonzero(uses >= min(4, 1 + len(examples) // _EXAMPLES_PER_USE))
    chosen = chosen[np.argsort(-uses[chosen], kind="stable")[: _MOST_WEIGHTS // width]]
    keys = keys[np.sort(chosen)]
    return keys, feature_matrix(rows, hashes, text.words.size, keys)[examples]


def _batches(
    matrix: Any, rows: Ints, rng: np.random.Generator
) -> Iterator[tuple[Any, Ints, float]]:
    """Yield shuffled minibatches of the matrix's `rows`, for a few epochs.

    Each is its part of the matrix, its row numbers, and a step size that falls to zero.
    """
    count = len(rows)
    epochs = max(_EPOCHS, _FEWEST_STEPS // -(-count // _BATCH))
    orders = [rng.permutation(rows) for _ in range(epochs)]
    batches = [order[span] for order in orders for span in spans(count, _BATCH)]
    with progress.task("Weighing the word pairs", len(batches)) as advance:
        for step, batch in enumerate(batches):
            yield matrix[batch], batch, _RATE * (1 - step / len(batches))
            advance()


def _clock_columns(rules: Rules, tagging: Tagging) -> Ints:
    """Return the tags that stand for a value of the clock, before or after a move."""
    count = len(rules.clock)
    return np.union1d(tagging.leaving[:, :count], tagging.entering[:, :count])


def _independent_groups(opens: Flags) -> Ints:
    """Give each utterance a group: of whole sequences if there are enough, or of neighbours."""
    if opens.sum() >= _GROUPS // 2:
        return np.cumsum(opens) % _GROUPS
    return np.arange(len(opens)) * _GROUPS // len(opens)


def _significant(matrix: Any, indicators: Singles, groups: Ints) -> Flags:
    """Flag, by feature and tag, those that go together in many groups: a cluster-robust score test.

    `matrix` is [example, feature], `indicators` is [example, tag], and `groups` is by example.

    A batter's name goes with one half of the innings for a whole game. Left in, such evidence would
    add up over hundreds of utterances of another game, and put the clock out. A value that few
    sequences reach, such as a twelfth inning, could never pass that test. It gets the features that
    come with it alone, in more than one of them.
    """
    residuals = indicators - indicators.mean(axis=0)
    shape = matrix.shape[1], indicators.shape[1]
    sums, squares, together = np.zeros((3, *shape), np.float32)
    meetings = np.zeros(shape, np.int8)
    for group in np.unique(groups):
        by_feature = matrix[groups == group].T
        part = by_feature @ residuals[groups == group]
        sums += part
        squares += np.square(part, out=part)
        together += (part := by_feature @ indicators[groups == group])
        meetings += part > 0
    is_rare = meetings.max(axis=0) < _GROUPS // 2
    uses = matrix.sum(axis=0)[:, None]
    exclusive = is_rare & (meetings > 1) & (together >= _EXCLUSIVE * uses)
    return exclusive | (sums > _SIGNIFICANT * np.sqrt(squares))
