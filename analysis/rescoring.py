"""Choosing again among a recogniser's hypotheses, with a language model.

    total = the recogniser's score + sum over features of weight * feature

The features are the model's log P(words | history), the recogniser's own language score, and counts
of words and characters, all of them and the unknown ones.
The history is the hypotheses chosen so far in the sequence. References only ever count errors.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mixgram.analysis.measures import configured
from mixgram.data.arrays import Floats
from mixgram.data.errors import InputError, check_choice, check_count, warn
from mixgram.data.io.files import PathLike
from mixgram.data.speech.hypotheses import NBestList, without_markers
from mixgram.data.speech.nbest import Lists, read_nbest
from mixgram.data.speech.word_errors import Rate, count_errors, error_rate, folded
from mixgram.data.text.japanese import japanese
from mixgram.models.language_model import LanguageModel
from mixgram.models.rescoring.features import FEATURES, Candidates
from mixgram.models.rescoring.weights import tune_weights

_USUAL_LM_WEIGHT = 0.3
_ENOUGH_LISTS = 50


class Choice(NamedTuple):
    id: Any
    text: str
    rank: int | None  # in the recogniser's list, from 1. An empty list has none, and no words


class WordErrors(NamedTuple):
    """Shares of the references' words."""

    words: int
    before: Rate  # of the recogniser's own choices
    after: Rate
    change: Rate  # paired, so its error is far smaller than theirs
    oracle: Rate  # of the best that any choice could do


@dataclass(frozen=True, repr=False)
class Rescoring:
    """`choices[i]` is for list i. `errors` is None unless the lists have references."""

    choices: list[Choice]
    weights: dict[str, float]
    errors: WordErrors | None

    def figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"utterances": len(self.choices), "weights": self.weights}
        if self.errors:
            figures["words"] = self.errors.words
            names = "first_best_wer", "wer", "wer_change", "oracle_wer"
            for name, rate in zip(names, self.errors[1:], strict=True):
                figures |= {name: rate.value, f"{name}_se": rate.standard_error}
        return figures

    def __repr__(self) -> str:
        used = ",".join(f"{name}={weight:.3g}" for name, weight in self.weights.items() if weight)
        lines = [f"{len(self.choices):,} utterances rescored. Weights: {used or 'none'}"]
        if self.errors:
            words, before, after, change, oracle = self.errors
            lines += [
                f"word errors in {words:,} words: {before.show()} before, {after.show()} after, "
                f"{oracle.value:.2%} at best",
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
) -> Rescoring:
    """Choose a hypothesis from each list, and count word errors if there are references.

    Args:
        lists: Anything that `read_nbest` reads or returns.
        tune: Other lists, with references, on which to fit the weights.
        cache: Also predict from the words chosen so far in the sequence.
        weights: In place of `tune`: any of lm, first_pass, words, characters, unknown_words and
            unknown_characters, such as an earlier result's. By default lm alone has weight.
    """

    check_count("seed", seed, 0)
    model = configured(model, None, None, cache)
    read = read_nbest(lists)
    if tune is None:
        vector = _vector({"lm": _USUAL_LM_WEIGHT * read[0].scale, **(weights or {})})
    elif weights:
        raise InputError("--tune fits all the weights. Give either it or weights of your own.")
    else:
        vector = _tuned(Candidates.of(model, _development(read_nbest(tune), read)), seed)
    candidates = Candidates.of(model, read)
    rows = candidates.best_rows(candidates.features_in_context(vector), vector)
    choices = [
        Choice(nbest.id, nbest.hypotheses[rank].text, rank + 1)
        if rank >= 0
        else Choice(nbest.id, "", None)
        for nbest, rank in zip(read, (rows - candidates.offsets[:-1]).tolist(), strict=True)
    ]
    if empty := [nbest.place for nbest in read if not nbest.hypotheses]:
        warn(f"{empty[0]}: an empty list gets an empty text ({len(empty):,} in all).")
    used = dict(zip(FEATURES[1:], vector[1:].tolist(), strict=True))
    return Rescoring(choices, used, _word_errors(candidates, choices))


def _vector(weights: Mapping[str, float]) -> Floats:
    for name, weight in weights.items():
        check_choice("the weight", name, FEATURES[1:])
        if not (isinstance(weight, Real) and abs(weight) < 1e100):
            raise InputError(f"The weight {name} must be a finite number, not {weight!r}.")
    return np.array([1, *(weights.get(name, 0) for name in FEATURES[1:])], float)


def _development(lists: list[NBestList], tested: list[NBestList]) -> list[NBestList]:
    for nbest in lists:
        if nbest.reference is None:
            raise InputError(
                f"{nbest.place}: a list to tune on has no reference. "
                "Add a 'reference' to each record, or give --tune-references."
            )
    if len(lists) < _ENOUGH_LISTS:
        warn(f"Weights fitted on {len(lists)} lists are unreliable. Tune on some hundreds.")
    if lists[0].scale != tested[0].scale:
        warn("The lists to tune on are another recogniser's, so the weights will not suit these.")
    if shared := len(_fingerprints(lists) & _fingerprints(tested)):
        warn(f"{shared:,} lists are both tuned on and rescored, so the word errors are optimistic.")
    return lists


def _fingerprints(lists: list[NBestList]) -> set[object]:
    return {(n.reference, *n.hypotheses[0][:2]) for n in lists if n.hypotheses}


def _tuned(candidates: Candidates, seed: int) -> Floats:
    """The history depends on the weights, so it comes from a first fit that has none."""
    errors = np.array([count for each in _errors_of(candidates) for count in each], int)
    first = tune_weights(candidates.features, candidates.offsets, errors, seed)
    if not candidates.model.follows_text:
        return first
    features = candidates.features_in_context(first)
    return tune_weights(features, candidates.offsets, errors, seed)


def _words(text: str, model: LanguageModel) -> list[str]:
    text = folded(without_markers(text))
    return (japanese(text) if model.vocabulary.tokenizer == "japanese" else text).split()


def _errors_of(candidates: Candidates) -> list[list[int]]:
    """Of each hypothesis of each list, against its reference."""
    model, errors = candidates.model, []
    for nbest in candidates.lists:
        said = _words(nbest.reference or "", model)
        errors.append([count_errors(said, _words(h.text, model)) for h in nbest.hypotheses])
    return errors


def _word_errors(candidates: Candidates, choices: list[Choice]) -> WordErrors | None:
    lists = candidates.lists
    lengths = [len(_words(nbest.reference or "", candidates.model)) for nbest in lists]
    if not any(lengths):
        return None
    if unchecked := [nbest.place for nbest in lists if nbest.reference is None]:
        warn(
            f"{unchecked[0]}: a list with no reference is not counted ({len(unchecked):,} in all)."
        )
    counted = [
        (nbest.sequence, length, errors[_first_best(nbest)], errors[choice.rank - 1], min(errors))
        if choice.rank
        else (nbest.sequence, length, length, length, length)
        for nbest, length, errors, choice in zip(
            lists, lengths, _errors_of(candidates), choices, strict=True
        )
        if nbest.reference is not None
    ]
    sequences, words, before, after, least = zip(*counted, strict=True)
    rates = (
        error_rate(e, words, sequences) for e in (before, after, np.subtract(after, before), least)
    )
    return WordErrors(sum(words), *rates)


def _first_best(nbest: NBestList) -> int:
    return int(np.argmax([hypothesis.score for hypothesis in nbest.hypotheses]))
