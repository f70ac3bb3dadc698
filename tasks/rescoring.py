"""Choosing again among a recogniser's hypotheses, with a language model.

    total = the recogniser's score + sum over features of weight * feature

The features are the model's log P(words | history), the recogniser's own language score, and counts
of words and characters, all of them and the unknown ones.
The history is the hypotheses chosen so far in the sequence. References only ever count errors.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mixgram.data.io.files import PathLike
from mixgram.data.speech import list_errors
from mixgram.data.speech.hypotheses import NBestList
from mixgram.data.speech.list_errors import WordErrors as WordErrors
from mixgram.data.speech.nbest import Lists, read_nbest, stream_nbest, with_references
from mixgram.data.speech.sequences import warn_of_unnamed_sequences
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.rescoring.features import FEATURES, Candidates
from mixgram.models.rescoring.live import choose_live
from mixgram.models.rescoring.weights import tune_weights
from mixgram.runtime import notebooks
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import InputError, check_choice, check_count, warn
from mixgram.tasks.rates import RateTable
from mixgram.tasks.scoring import configure_model

_USUAL_LM_WEIGHT = 0.3
_ENOUGH_LISTS = 50


class Choice(NamedTuple):
    """The hypothesis that was chosen from one N-best list, with the list's id."""

    id: Any
    text: str
    rank: int | None  # in the recogniser's list, from 1. An empty list has none, and no words


@dataclass(frozen=True, repr=False)
class Rescoring(RateTable):
    """What `rescore` chose, and how many errors that makes.

    Attributes:
        choices: A named tuple `(id, text, rank)` for each list, in order.
        weights: The weight of each feature, which `rescore` can be given again.
        errors: Word error rates before and after, or None if the lists have no references.
        character_errors: The same for characters.

    Example:
        >>> import mixgram
        >>> lists = [{"id": "a", "hypotheses": [{"text": "the cat sat", "score": 0.0}]}]
        >>> mixgram.rescore(mixgram.train(["the cat sat"]), lists).choices
        [Choice(id='a', text='the cat sat', rank=1)]
    """

    choices: list[Choice]
    weights: dict[str, float]
    errors: WordErrors | None
    character_errors: WordErrors | None = None

    def figures(self) -> dict[str, Any]:
        """Return the weights and the error rates with their standard errors, ready for JSON."""
        figures: dict[str, Any] = {"utterances": len(self.choices), "weights": self.weights}
        for unit, errors in list_errors.by_unit(self.errors, self.character_errors).items():
            figures |= errors.figures(unit, "first_best")
        return figures

    def to_dataframe(self, table: str = "choices") -> Any:
        """Return one of the result's two tables as a `pandas.DataFrame`.

        Args:
            table: "choices" for the chosen texts by id, or "rates" for the error rates by measure.
        """
        check_choice("table", table, ("choices", "rates"))
        if table == "rates":
            return super().to_dataframe()
        return notebooks.data_frame((choice._asdict() for choice in self.choices), ["id"])

    def _repr_html_(self) -> str:
        choices = notebooks.table_of([choice._asdict() for choice in self.choices])
        heading = notebooks.paragraph(repr(self).partition("\n")[0])
        return notebooks.cell(heading, notebooks.table_of(self._records()), choices)

    def __repr__(self) -> str:
        used = ",".join(f"{name}={weight:.3g}" for name, weight in self.weights.items() if weight)
        lines = [f"{len(self.choices):,} utterances rescored. Weights: {used or 'none'}"]
        counts = list_errors.by_unit(self.errors, self.character_errors)
        for unit, (count, before, after, change, oracle) in counts.items():
            lines += [
                f"{unit} errors in {count:,} {unit}s: {before.show()} before, "
                f"{after.show()} after, {oracle.value:.2%} at best",
                f"change, paired: {change.show('+')}",
            ]
        return "\n".join(lines)


def rescore(
    model: LanguageModel | PathLike,
    lists: Lists,
    *,
    tune: Lists | None = None,
    cache: bool = False,
    weights: Mapping[str, float] | None = None,
    seed: int = 0,
    references: PathLike | None = None,
    encoding: str | None = None,
    on_choice: Callable[[Choice], object] | None = None,
) -> Rescoring:
    """Choose a hypothesis from each N-best list, and count errors if there are references.

    The model reads the hypotheses in its own case and units, and the choices keep theirs.

    Args:
        model: A language model, or the path of a model file or an ARPA file.
        lists: Anything that `read_nbest` reads or returns.
        tune: Other lists, with references, on which to fit the weights.
        cache: Also predict from the words chosen so far in the sequence.
        weights: In place of `tune`: any of lm, first_pass, words, characters, unknown_words and
            unknown_characters, such as an earlier result's. By default lm alone has weight.
        seed: Has no effect, since tuning draws nothing at random.
        references: A file of what was said, with a line for each list.
        encoding: The files' encoding, where it cannot be told from their bytes.
        on_choice: Is given each choice before the next list is read, as from a pipe or a generator.

    Returns:
        The choices, the weights and the error rates.

    Example:
        >>> import mixgram
        >>> model = mixgram.train(["the cat sat", "the dog sat", "the cat ran"])
        >>> heard = [{"text": "cat the sat", "score": -1.0}, {"text": "the cat sat", "score": -1.1}]
        >>> mixgram.rescore(model, [{"hypotheses": heard}]).choices[0].text
        'the cat sat'
    """
    check_count("seed", seed, 0)
    if tune is not None and weights:
        raise InputError("--tune fits all the weights. Give either it or weights of your own.")
    model = configure_model(model, None, None, cache)
    stream = stream_nbest(lists, encoding=encoding, live=on_choice is not None)
    if on_choice is None:  # so that a mistake in the lists costs no tuning
        stream = iter(with_references(list(stream), references, encoding))
    tuning = None if tune is None else _check_tuning_lists(read_nbest(tune, encoding=encoding))
    vector = None if tuning is None else _fit_weights(Candidates.of(model, tuning))
    first = next(stream)
    if vector is None:
        vector = _weight_vector({"lm": _USUAL_LM_WEIGHT * first.scale, **(weights or {})})
    choose = _choose_together if on_choice is None else choose_live
    read, chosen = [], []
    for nbest, index in choose(model, chain([first], stream), vector):
        read.append(nbest)
        chosen.append(index)
        if on_choice is not None:
            on_choice(_choice(nbest, index))
    if on_choice is not None:
        read = with_references(read, references, encoding)
    _warn_of_lists(read, tuning, model)
    return Rescoring(
        list(map(_choice, read, chosen)),
        dict(zip(FEATURES[1:], vector[1:].tolist(), strict=True)),
        list_errors.measure_errors(read, chosen, list_errors.word_splitter(model.vocabulary)),
        list_errors.measure_errors(read, chosen, list_errors.characters_in),
    )


def _choose_together(
    model: LanguageModel, lists: Iterator[NBestList], weights: Floats
) -> Iterator[tuple[NBestList, int]]:
    """Score all lists at once, and pair each with its best hypothesis's index (-1 if empty)."""
    candidates = Candidates.of(model, list(lists))
    rows = candidates.best_rows(candidates.features_in_context(weights), weights)
    indices = np.maximum(rows - candidates.offsets[:-1], -1)
    return zip(candidates.lists, indices.tolist(), strict=True)


def _choice(nbest: NBestList, index: int) -> Choice:
    """Describe a list's hypothesis at `index`, which is -1 for an empty list."""
    if index < 0:
        return Choice(nbest.id, "", None)
    return Choice(nbest.id, nbest.hypotheses[index].text, index + 1)


def _weight_vector(weights: Mapping[str, float]) -> Floats:
    """Check named weights, and return them in the order of `FEATURES`, the recogniser's at 1."""
    for name, weight in weights.items():
        check_choice("the weight", name, FEATURES[1:])
        if not (isinstance(weight, Real) and abs(weight) < 1e100):
            raise InputError(f"The weight {name} must be a finite number, not {weight!r}.")
    return np.array([1, *(weights.get(name, 0) for name in FEATURES[1:])], float)


def _check_tuning_lists(lists: list[NBestList]) -> list[NBestList]:
    """Return the lists if each has a reference, with a warning if they are few."""
    for nbest in lists:
        if nbest.reference is None:
            raise InputError(
                f"{nbest.place}: a list to tune on has no reference. "
                "Add a 'reference' to each record, or give --tune-references."
            )
    if len(lists) < _ENOUGH_LISTS:
        warn(f"Weights fitted on {len(lists)} lists are unreliable. Tune on some hundreds.")
    return lists


def _warn_of_lists(
    lists: list[NBestList], tuning: list[NBestList] | None, model: LanguageModel
) -> None:
    """Warn of what makes the result mislead, such as lists that were also tuned on."""
    if tuning and tuning[0].scale != lists[0].scale:
        warn("The lists to tune on are another recogniser's, so the weights will not suit these.")
    if tuning and (shared := len(_fingerprints(tuning) & _fingerprints(lists))):
        warn(f"{shared:,} lists are both tuned on and rescored, so the word errors are optimistic.")
    if empty := [nbest.place for nbest in lists if not nbest.hypotheses]:
        warn(f"{empty[0]}: an empty list gets an empty text ({len(empty):,} in all).")
    unchecked = [nbest.place for nbest in lists if nbest.reference is None]
    if unchecked and any(nbest.reference for nbest in lists):
        warn(
            f"{unchecked[0]}: a list with no reference is not counted ({len(unchecked):,} in all)."
        )
    if model.follows_text:
        warn_of_unnamed_sequences(lists)


def _fingerprints(lists: list[NBestList]) -> set[object]:
    """Identify each list by its reference and first hypothesis, since ids may be reused."""
    return {(n.reference, *n.hypotheses[0][:2]) for n in lists if n.hypotheses}


def _fit_weights(candidates: Candidates) -> Floats:
    """Return the weights of the `FEATURES`, tuned to make few errors on these lists.

    A model's history depends on what the weights choose, so it comes from a first fit without one.
    """
    split = list_errors.word_splitter(candidates.model.vocabulary)
    if split is list_errors.words_in and list_errors.is_unspaced(candidates.lists):
        split = list_errors.characters_in
    heard = (nbest for nbest in candidates.lists if nbest.hypotheses)
    errors = np.array([count for n in heard for count, _ in list_errors.errors_in(n, split)], int)
    first = tune_weights(candidates.features, candidates.offsets, errors)
    if not candidates.model.follows_text:
        return first
    features = candidates.features_in_context(first)
    return tune_weights(features, candidates.offsets, errors)
