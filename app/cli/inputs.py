"""Turning a command's options into what the library takes: texts, models and a cluster.

Commands declare the options for reading text, and the functions here find their values in Typer's
context, so that no command has to pass them on one by one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from typer import Context

import mixgram
from mixgram.runtime.errors import InputError

#: Arguments of `read_corpus` that commands offer as options of the same names.
FORMAT = ("encoding", "format", "text_column")
COLUMNS = ("label_column", "date_column", "id_column")
SELECTION = ("label", "since", "until", "last_days")


def given(context: Context, *names: str) -> dict[str, Any]:
    """Return the values of those of the named options that the command has and that are set."""
    values = {name: context.params.get(name) for name in names}
    return {name: value for name, value in values.items() if value not in (None, (), [])}


def reader(context: Context, *names: str) -> Callable[..., "mixgram.Corpus"]:
    """Return `read_corpus` with the command's `FORMAT` options and the named ones filled in."""
    return partial(mixgram.read_corpus, **given(context, *FORMAT, *names))


def source(paths: list[str]) -> Any:
    """Mark a command's input files as paths, since the library takes a list of strings for text."""
    from mixgram.data.io.files import Paths

    return paths[0] if len(paths) == 1 else Paths(paths)


def language_model(
    path: str, encoding: str | None = None, tokenize: str | None = None
) -> "mixgram.LanguageModel":
    """Load a model file or an ARPA file, and refuse one that holds another kind of model."""
    from mixgram.models.storage import load_as

    return load_as(mixgram.LanguageModel, path, encoding, tokenize)  # type: ignore[type-abstract]


def open_cluster(context: Context, scheduler: str) -> "mixgram.Cluster":
    """Connect to the cluster of `--scheduler`, which stays open until the command ends."""
    if selection := given(context, *SELECTION):
        flag = next(iter(selection)).replace("_", "-")
        raise InputError(f"Workers read whole files. Leave out --{flag} or --scheduler.")
    return context.with_resource(mixgram.Cluster(scheduler))


def number_or_word(value: str) -> int | str:
    """Parse an integer. Anything else, such as "auto", is returned for the library to judge."""
    value = value.strip()
    return int(value) if value.removeprefix("-").isdecimal() else value


def named_weights(text: str) -> dict[str, float]:
    """Parse a value such as "lm=0.3,words=-0.5" into weights by name."""
    try:
        pairs = [item.split("=") for item in text.replace(",", " ").split()]
        return {name: float(weight) for name, weight in pairs}
    except ValueError:
        raise InputError(f"--weights {text!r} is unreadable. Write lm=0.3,words=-0.5.") from None
