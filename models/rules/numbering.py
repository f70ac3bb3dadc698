"""One whole number for a listed state together with some totals, which are never listed."""

from typing import NamedTuple

import numpy as np

from mixgram.runtime.arrays import Ints


class Numbering(NamedTuple):
    """Numbers whose lowest digit is a listed state, and whose other digits are totals.

    Attributes:
        listed: [state, field] The position of the state's value in each field.
        sizes: [total] How many values each total has.
    """

    listed: Ints
    sizes: Ints

    @property
    def units(self) -> Ints:
        """[total] By how much a number goes up when that total goes up by one."""
        return len(self.listed) * (np.cumprod(self.sizes) // self.sizes)

    def totals(self, numbers: Ints) -> Ints:
        """Return [number, total] how far each total is above its least value."""
        return numbers[:, None] // self.units % self.sizes

    def positions(self, numbers: Ints) -> Ints:
        """Return [number, part] the position of each one's value in the fields, and then totals."""
        return np.hstack([self.listed[numbers % len(self.listed)], self.totals(numbers)])

    def positions_of(self, number: int) -> list[int]:
        """Return one row of `positions`, in far less time than that takes for one."""
        rest, state = divmod(number, len(self.listed))
        positions = self.listed[state].tolist()
        for size in self.sizes.tolist():
            rest, total = divmod(rest, size)
            positions.append(total)
        return positions
