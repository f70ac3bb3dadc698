"""A small network that spots an event's telling phrase, wherever in an utterance it stands.

    hidden[d]    = max(0, the greatest over places t of  sum over j of filters[j, word[t - j], d])
    score[event] = sum over d of hidden[d] outputs[d, event]

A sum over word pairs lets a long aside outvote one plain phrase, and a maximum does not. As with
the pairs, P(event | words) is proportional to P(event) exp(score).
"""

from dataclasses import dataclass

import numpy as np
from numba import uint32

from mixgram.data.speech.transcript import Transcript
from mixgram.data.speech.utterances import NO_SPEAKER
from mixgram.data.strings import Strings
from mixgram.data.vocabulary import BOUNDARY, UNKNOWN
from mixgram.models.core.chain import HIDDEN
from mixgram.models.rules.rules import Rules
from mixgram.models.word_pairs.garbling import garbled, garblings
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, Ints, Singles, spans
from mixgram.runtime.compiled import kernel
from mixgram.runtime.errors import check_stored
from mixgram.runtime.intrinsics import bare
from mixgram.runtime.threads import single_threaded_blas

_WIDTH, _UNITS, _MOST_WORDS = 4, 128, 3000
_BATCH, _EPOCHS, _FEWEST_STEPS, _MOST_STEPS = 64, 4, 40, 9000
_RATE, _DROPPED = 0.1, 0.3
_FILTER_SPREAD, _FILTER_DAMPING, _OUTPUT_SPREAD, _OUTPUT_DAMPING = 0.05, 0.01, 0.1, 0.001


@dataclass(frozen=True, eq=False)
class PhraseNetwork:
    """The weights above. A word beyond the commonest, which have filters, counts as `<unk>`."""

    filters: Singles  # [place in the phrase, word, unit]
    outputs: Singles  # [unit, event]

    def __post_init__(self) -> None:
        check_stored(
            self.filters.ndim == 3
            and self.filters.shape[1] > UNKNOWN
            and self.outputs.shape[:-1] == self.filters.shape[2:]
            and self.filters.dtype == self.outputs.dtype == np.float32
            and np.isfinite(self.outputs).all(),
            "the phrase network",
        )

    def scores(self, words: Strings) -> Floats:
        """Return scores by string and event."""
        return self.hidden(words, np.arange(words.size))[0] @ self.outputs.astype(float)

    def hidden(self, words: Strings, rows: Ints) -> tuple[Singles, Ints]:
        """Return [row, unit] each unit's value for some strings, and the token that gave it."""
        values = np.zeros((len(rows), len(self.outputs)), np.float32)
        places = np.zeros(values.shape, np.int32)
        _pool(self.filters, words.tokens, words.offsets, rows, values, places)
        return values, places


@single_threaded_blas()
def train_network(
    rules: Rules, text: Transcript, moves: Ints, rng: np.random.Generator
) -> PhraseNetwork:
    """Fit the network by AdaGrad with dropout, given each utterance's unrolled move or `HIDDEN`."""
    examples, events = np.flatnonzero(moves != HIDDEN), rules.kinds[rules.unrolled.moves[moves]]
    counts = np.ones((NO_SPEAKER + 1, len(rules.events)), np.float32)
    np.add.at(counts, (text.turns[examples], events[examples]), 1)
    shape = _WIDTH, min(len(text.vocabulary), _MOST_WORDS), _UNITS
    network = PhraseNetwork(
        _FILTER_SPREAD * rng.standard_normal(shape, np.float32),
        _OUTPUT_SPREAD * rng.standard_normal((_UNITS, len(rules.events)), np.float32),
    )
    filters, outputs, log_priors = network.filters, network.outputs, np.log(counts)
    filter_squares = np.full_like(filters, _FILTER_DAMPING)
    output_squares = np.full_like(outputs, _OUTPUT_DAMPING)
    copies = [text.words, *(garbled(text, share, rng).words for share in garblings(rules))]
    epochs = max(_EPOCHS, _FEWEST_STEPS // -(-len(examples) // _BATCH))
    orders = [rng.permutation(examples) for _ in range(epochs)]
    batches = [order[span] for order in orders for span in spans(len(order), _BATCH)][:_MOST_STEPS]
    with progress.task("Learning the telling phrases", len(batches)) as advance:
        for step, batch in enumerate(batches):
            words, size = copies[step % len(copies)], np.float32(_RATE * (1 - step / len(batches)))
            hidden, places = network.hidden(words, batch)
            is_on = (rng.random(hidden.shape, np.float32) > _DROPPED) & (hidden > 0)
            hidden *= (kept := is_on / np.float32(1 - _DROPPED))
            logits = hidden @ outputs + log_priors[text.turns[batch]]
            errors = np.exp(logits - logits.max(axis=1, keepdims=True))
            errors /= errors.sum(axis=1, keepdims=True)
            errors[np.arange(len(batch)), events[batch]] -= 1
            where = words.tokens, words.offsets[batch], places
            _step_filters(filters, filter_squares, *where, errors @ outputs.T * kept, size)
            output_squares += np.square(slopes := hidden.T @ errors)
            outputs -= size * slopes / np.sqrt(output_squares)
            advance()
    return network


@bare
def _word_at(filters: Singles, tokens: Ints, first: int, place: int) -> int:
    """Return the filters' word for a place in the string that starts at `first`, or before it."""
    word = tokens[place] if place >= first else BOUNDARY
    return uint32(word if word < filters.shape[1] else UNKNOWN)


@kernel
def _pool(
    filters: Singles, tokens: Ints, offsets: Ints, rows: Ints, values: Singles, places: Ints
) -> None:
    """Raise `values` [row, unit] to the hidden units above, and note their peaks' `places`."""
    width, _, units = filters.shape
    sums = np.zeros(units, np.float32)
    for i in range(len(rows)):
        first = offsets[rows[i]]
        for place in range(first, offsets[rows[i] + 1]):
            for j in range(width):
                word = _word_at(filters, tokens, first, place - j)
                for unit in range(units):
                    sums[unit] += filters[j, word, unit]
            for unit in range(units):
                places[i, unit] = place if sums[unit] > values[i, unit] else places[i, unit]
                values[i, unit], sums[unit] = max(values[i, unit], sums[unit]), 0


@kernel
def _step_filters(
    filters: Singles,
    squares: Singles,
    tokens: Ints,
    firsts: Ints,
    places: Ints,
    slopes: Singles,
    size: np.float32,
) -> None:
    """Take a step of AdaGrad in place, on the words of the phrase at which each unit peaked.

    `firsts` is where each row's string starts, and `places` and `slopes` are by row and unit.
    """
    for i in range(len(slopes)):
        for unit in range(slopes.shape[1]):
            slope = slopes[i, unit]
            for j in range(len(filters) if slope else 0):
                word = _word_at(filters, tokens, firsts[i], places[i, unit] - j)
                squares[j, word, unit] += slope * slope
                filters[j, word, unit] -= size * slope / np.sqrt(squares[j, word, unit])
