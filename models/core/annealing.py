"""Paths of distributions from an easy one to a posterior, which `evidence` walks in both ways."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np


class Walker(ABC):
    """The state of a Markov chain, at some position along a path."""

    @abstractmethod
    def shift(self, position: float) -> float:
        """Go to another position. Return the log of the importance weight that this earns."""

    @abstractmethod
    def move(self) -> None:
        """Take a Markov step that leaves the distribution at the present position unchanged."""

    @abstractmethod
    def copy(self, rng: np.random.Generator) -> Self:
        """Return a walker in the same state that goes on with other random numbers."""


class AnnealingPath(ABC):
    """Unnormalised distributions by position: at 1 the joint of the data and all that is hidden.

    Attributes:
        log_base: The logarithm of the total mass at position 0.
        step_seconds: Roughly what a shift and a move take, reckoned from sizes and never timed.
        stations: Where the path is a staircase, how many equal steps it has.
    """

    log_base: float = 0.0
    step_seconds: float
    stations: int | None = None

    @abstractmethod
    def from_base(self, rng: np.random.Generator) -> Walker:
        """Return a walker drawn exactly from the distribution at position 0."""

    @abstractmethod
    def from_start(self, rng: np.random.Generator) -> Walker:
        """Return a walker at position 1, near where the problem's fits start."""
