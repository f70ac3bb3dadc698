"""Priors as users give them: one number for a whole site, or an array with one for each entry."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import InputError, warn


def check_priors(model: Any, *names: str) -> None:
    """Require a frozen model's priors to be positive, and keep any array as nested tuples.

    So the model can still be compared and hashed, and its settings saved.
    """
    for name in names:
        prior = getattr(model, name)
        if not isinstance(prior, int | float):
            object.__setattr__(model, name, _as_tuples(_positive(name, prior).tolist()))
        _positive(name, prior)


def check_single(name: str, prior: Any) -> None:
    """Require a prior that all the components share to be one positive number."""
    if _positive(name, prior).ndim:
        raise InputError(
            f"{name} is one number, which the components share. To vary it, fit a program of "
            "your own."
        )


def spread_prior(name: str, prior: ArrayLike, shape: tuple[int, ...], each: str) -> Floats:
    """Return a prior broadcast to its site's shape. `each` says what one entry is for."""
    values = _positive(name, prior)
    try:
        return np.broadcast_to(values, shape).copy()
    except ValueError:
        raise InputError(
            f"{name} has the shape {values.shape}. Give one number, or the shape {shape}: {each}."
        ) from None


def word_prior(prior: ArrayLike, vocabulary_size: int) -> Floats:
    """Return a prior for each word but `</s>`, which is the vocabulary's first and has no cell."""
    values = _positive("word_prior", prior)
    values = values[1:] if values.shape == (vocabulary_size,) else values
    each = "one for each word of the vocabulary, in its order from <unk>"
    return spread_prior("word_prior", values, (vocabulary_size - 1,), each)


def is_even(prior: Floats) -> bool:
    """Whether a prior treats all the components alike, so that their order means nothing."""
    return bool((prior == prior.flat[0]).all())


def given_priors(model: Any) -> dict[str, str]:
    """Return the priors that a model has at other than their defaults, each with its site."""
    sites: dict[str, str] = getattr(model, "prior_sites", {})
    defaults: dict[str, Any] = {f.name: f.default for f in fields(model)} if sites else {}
    return {
        name: site
        for name, site in sites.items()
        if not np.array_equal(getattr(model, name), defaults[name])
    }


def warn_of_idle(priors: Iterable[str], reason: str) -> None:
    """Warn that each of these priors has no effect, for a reason that completes the sentence."""
    for name in priors:
        warn(f"{name} has no effect {reason}.")


def _positive(name: str, prior: Any) -> Floats:
    """Return a prior as an array, if it is made of finite numbers above zero."""
    try:
        values = np.asarray(prior)
        if values.dtype.kind in "iuf" and (np.isfinite(values) & (values > 0)).all():
            return values.astype(float)
    except (TypeError, ValueError):
        pass
    what = "a finite number" if np.isscalar(prior) else "finite numbers"
    raise InputError(f"{name} must be {what} above 0, not {prior!r}.")


def _as_tuples(values: Any) -> Any:
    return tuple(map(_as_tuples, values)) if isinstance(values, list) else values
