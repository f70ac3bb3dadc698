"""How well situations and words were recovered."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mixgram.data.io.files import PathLike
from mixgram.data.io.records import Record
from mixgram.data.speech.alternatives import closest_reading
from mixgram.data.speech.reading import Speech, read_utterances
from mixgram.data.speech.utterances import Utterance, Utterances, split_words
from mixgram.data.speech.word_errors import Rate, align, error_rate, folded
from mixgram.models.core.chain import HIDDEN
from mixgram.models.rules.labels import LabelReader, key_of, label_of
from mixgram.models.rules.rules import Rules
from mixgram.models.situations.predictor import Decoded, SituationModel
from mixgram.models.storage import as_model
from mixgram.models.word_pairs.evidence import WordScorer
from mixgram.runtime.arrays import Flags, Ints
from mixgram.runtime.display import counted
from mixgram.runtime.errors import InputError, quoted, warn
from mixgram.tasks.rates import RateTable

_YES = ("true", "1", "yes")


@dataclass(frozen=True, repr=False)
class SituationScore(RateTable):
    """How well a decoding matches the labels and the references.

    Each rate is a share with its standard error, from a jackknife over sequences. It is None if the
    data cannot say.

    Attributes:
        utterances: How many were decoded.
        labelled: How many of them have a situation.
        pitches: How many count for structuring: the labelled ones whose record has `pitch` true, or
            if none has, those at which the true situation changes.
        accuracy: The share of labelled utterances whose whole situation is right.
        structuring_accuracy: The same share among the `pitches`.
        word_accuracy: One minus the word error rate, against the references.
        keyword_f: The harmonic mean of precision and recall for keywords, in their aligned places.
        first_best_word_accuracy: The word accuracy of the recogniser's own choices.
        first_best_keyword_f: The keyword F of the recogniser's own choices.
        decoded: The answer for each input row.
    """

    utterances: int
    labelled: int
    pitches: int
    accuracy: Rate | None
    structuring_accuracy: Rate | None
    word_accuracy: Rate | None = None
    keyword_f: Rate | None = None
    first_best_word_accuracy: Rate | None = None
    first_best_keyword_f: Rate | None = None
    decoded: list[Decoded] = field(default_factory=list)  # for each input row

    def figures(self) -> dict[str, Any]:
        """Return the counts and rates by name, with each rate's standard error under `NAME_se`."""
        figures: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, int):
                figures[name] = value
            elif name != "decoded":
                figures[name], figures[f"{name}_se"] = value or (None, None)
        return figures

    def __repr__(self) -> str:
        lines = [
            f"{self.utterances:,} utterances, {self.labelled:,} labelled, "
            f"{self.pitches:,} counted for structuring"
        ]
        for name, rate in vars(self).items():
            if isinstance(rate, Rate):
                lines.append(f"{name.replace('_f', ' F').replace('_', ' '):26}{rate.show('7')}")
        return "\n".join(lines)


def evaluate_situations(
    model: SituationModel | PathLike,
    data: Speech,
    *,
    live: bool = False,
    keywords: Iterable[str] | None = None,
) -> SituationScore:
    """Decode utterances or lists, and compare with their `situation` and `reference`.

    Args:
        model: A model from `train_situations`, or the path of a saved one.
        data: Utterances or a recogniser's lists, in any form that `read_utterances` takes.
        live: Score the answers that are given an utterance at a time.
        keywords: Words or phrases for keyword F. By default, those of the model's rules.

    Returns:
        A `SituationScore`. Its `accuracy`, `structuring_accuracy`, `word_accuracy` and `keyword_f`
            are each a share with its standard error, or None if the data cannot say.

    Example:
        >>> import mixgram
        >>> said = [("hello there", "greet"), ("how much", "ask"), ("ten pounds", "answer")]
        >>> talk = [{"text": text, "situation": label} for text, label in said * 20]
        >>> model = mixgram.train_situations(talk, topics=0)
        >>> result = mixgram.evaluate_situations(model, talk[:6])
        >>> result.labelled, result.figures()["accuracy"]
        (6, 1.0)
    """
    model = as_model(SituationModel, model)
    utterances = read_utterances(data)
    rules = model.rules
    has_references = any(_reference(utterance) is not None for utterance in utterances)
    labels = LabelReader(rules)
    truth = labels.situations(utterances)
    labelled = (truth != HIDDEN) | [utterance.situation is not None for utterance in utterances]
    if not labelled.any() and not has_references:
        raise InputError(
            f"{utterances.name}: nothing to compare with. Add a 'situation' or a 'reference'."
        )
    if keywords is not None and not has_references:
        warn(f"{utterances.name} has no references, so the keywords are not counted.")
    decoded = list(model.follow(utterances)) if live else model.decode(utterances)
    answers = [decoded[row] for row in utterances.rows]
    names = [utterance.sequence for utterance in utterances]
    found = np.array([labels.number_of(answer.situation, "the answers") for answer in answers])
    if labelled.any() and _has_nameless_states(model, truth):
        truth, found = _by_commonest_label(utterances, labelled, found)
    else:
        _warn_of_new_labels(utterances, labelled & (truth == HIDDEN))
    right = found == truth
    pitches = labelled & _pitches(rules, utterances, truth)

    def share_right(among: Flags) -> Rate | None:
        return error_rate(right & among, among, names) if among.any() else None

    shares = share_right(labelled), share_right(pitches)
    phrases = list(rules.keywords if keywords is None else keywords)
    measure = partial(
        word_measures, utterances, keywords=phrases, tokenizer=model.vocabulary.tokenizer
    )
    chosen = measure([answer.text for answer in answers])
    first_best = measure([utterance.guesses[0].text for utterance in utterances])
    counts = len(utterances), int(labelled.sum()), int(pitches.sum())
    return SituationScore(*counts, *shares, *chosen, *first_best, decoded)


def word_measures(
    utterances: Utterances, texts: Sequence[str], keywords: Sequence[str], tokenizer: str
) -> tuple[Rate | None, Rate | None]:
    """Return the word accuracy and keyword F of a text for each utterance, against the references.

    Either is None if there is nothing to count.
    """

    def split(text: str) -> list[str]:
        return list(map(folded, split_words(text, tokenizer)))

    phrases = {tuple(split(keyword)) for keyword in keywords} - {()}
    names = {" ".join(phrase) for phrase in phrases}
    tallies = np.zeros((4, len(utterances)))
    for row, (utterance, text) in enumerate(zip(utterances, texts, strict=True)):
        if (reference := _reference(utterance)) is not None:
            heard = split(text)
            reading = closest_reading(reference, heard, split)
            said = list(reading.units)
            errors = sum(a != b for a, b in align(said, heard))
            pairs = align(_joined(said, phrases), _joined(heard, phrases)) if phrases else []
            hits = sum(a == b and a in names for a, b in pairs)
            uses = sum((a in names) + (b in names) for a, b in pairs)
            tallies[:, row] = reading.length - errors, reading.length, 2 * hits, uses
    sequences = [utterance.sequence for utterance in utterances]
    accuracy, f = (
        error_rate(a, b, sequences) if b.any() else None for a, b in (tallies[:2], tallies[2:])
    )
    return accuracy, f


def _joined(words: list[str], phrases: set[tuple[str, ...]]) -> list[str]:
    """Return the words with each of the `phrases` as one token: the longest, from the left."""
    words = list(words)
    tokens = []
    longest = max(map(len, phrases))
    while words:
        size = next((n for n in range(longest, 1, -1) if tuple(words[:n]) in phrases), 1)
        tokens.append(" ".join(words[:size]))
        del words[:size]
    return tokens


def _reference(utterance: Utterance) -> str | None:
    """Return what was really said in an utterance, or None if its record does not tell.

    Without a list, `text` is what was heard, and only a `reference` can say what was said.
    """
    if utterance.hypotheses is not None:
        return utterance.text
    record = Record(dict(utterance.fields), utterance.place)
    return None if record.fields.get("reference") is None else record.text("reference")


def _has_nameless_states(model: SituationModel, truth: Ints) -> bool:
    """Whether the states were found from the words, and so are only numbered."""
    rules = model.rules
    is_numbered = rules.is_free and rules.fields["label"] == tuple(range(1, rules.start + 1))
    has_labels = model.about.get("has_labels", not isinstance(model.scorer, WordScorer))
    return is_numbered and (not has_labels or bool((truth == HIDDEN).all()))


def _by_commonest_label(utterances: Utterances, labelled: Flags, states: Ints) -> tuple[Ints, Ints]:
    """Number the true labels, and map each decoded state to the label that it most often has.

    Returns the true and the mapped label of each utterance.
    """
    warn(
        "The model's states have no names, so each stands for its commonest label in "
        f"{utterances.name}. The more states, the more that flatters them."
    )
    keys = [key_of(label_of(u.situation, u.place)) for u in utterances if u.situation is not None]
    truth = np.full(len(utterances), HIDDEN)
    truth[labelled] = np.unique(keys, return_inverse=True)[1]
    together = np.zeros((states.max() + 1, truth.max() + 1))
    np.add.at(together, (states[labelled], truth[labelled]), 1)
    return truth, together.argmax(axis=1)[states]


def _warn_of_new_labels(utterances: Utterances, is_new: Flags) -> None:
    if (new := np.flatnonzero(is_new)).size:
        first = utterances[new[0]]
        warn(
            f"{first.place}: the model never saw the label {quoted(str(first.situation))}. "
            f"Such labels count as wrong, in {counted(len(new), 'utterance')}."
        )


def _pitches(rules: Rules, utterances: Utterances, truth: Ints) -> Flags:
    """Flag the utterances that count for structuring accuracy.

    They are those whose record has `pitch` true or, if none has, those at which `truth` changes.
    """
    marked = np.array([str(u.fields.get("pitch")).strip().lower() in _YES for u in utterances])
    before = np.where(utterances.opens, rules.start, np.roll(truth, 1))
    return marked if marked.any() else (truth != before) & (before != HIDDEN)
