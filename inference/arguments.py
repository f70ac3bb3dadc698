"""Checks on the model and the data that `fit` and `prepare` are called with."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.speech.utterances import Utterances
from mixgram.inference.engines import ENGINES
from mixgram.models.core.collapsed import CollapsedProblem
from mixgram.models.core.problem import FullProblem
from mixgram.runtime.errors import InputError


def check_model(model: Any, data: Any) -> None:
    """Refuse the slips that are easily made in a call that takes a model and its data."""
    if isinstance(model, FullProblem | CollapsedProblem):
        raise InputError(
            "This problem is already prepared. Call fit(problem), or prepare(model, data) for "
            "other data."
        )
    if isinstance(model, type) and hasattr(model, "prepare"):
        raise InputError(f"Give a model and not its class: {model.__name__}(), with the brackets.")
    if not hasattr(model, "prepare") or data is None:
        raise InputError("Give a model, such as mixgram.TopicMixture(), and then its data.")
    if _names_engine(data) and not Path(data).exists():
        raise InputError(
            f"{data!r} is an engine, and the data comes first: fit(model, data, engine={data!r})."
        )


def check_own_data(problem: FullProblem | CollapsedProblem, data: Any) -> None:
    """Raise an InputError if a prepared problem is given data other than its own."""
    if data is None or _is_same_data(data, problem.source):
        return
    if _names_engine(data):
        raise InputError(f"The second argument is for data. Call fit(problem, engine={data!r}).")
    with suppress(InputError):  # what cannot be read is not the problem's text
        if problem.holds(data):
            return
    raise InputError(
        "This problem is bound to the data that it was prepared with, and this is not that. Call "
        "fit(problem) to fit its own data, or fit(model, data) to fit this."
    )


def _names_engine(data: Any) -> bool:
    return isinstance(data, str) and data in ENGINES


def _is_same_data(first: Any, second: Any) -> bool:
    """Whether two arguments are the same data, judged without reading any file.

    That is true of one object, two names for one file, and equal texts, records, arrays or frames.
    """
    if first is second:
        return True
    if all(isinstance(each, str | os.PathLike) for each in (first, second)):
        try:
            return first == second or Path(first).samefile(second)
        except (OSError, ValueError):  # sentences, and not the names of files
            return False
    if isinstance(first, Corpus) or isinstance(second, Corpus):
        return type(first) is type(second) and _words(first) == _words(second)
    if all(isinstance(each, list | tuple | Utterances) for each in (first, second)):
        return len(first) == len(second) and all(map(_is_same_data, first, second))
    if hasattr(first, "equals"):  # a data frame
        return type(first) is type(second) and bool(first.equals(second))
    try:
        return bool(np.array_equal(first, second))
    except ValueError:  # ragged, or with arrays inside
        return False


def _words(corpus: Corpus) -> list[str]:
    return [corpus.spellings[number] for number in corpus.spelled.tolist()]
