"""What the results of evaluations share: a table and a plot of rates with standard errors."""

from typing import TYPE_CHECKING, Any, ClassVar

from mixgram.runtime.notebooks import Tabular

if TYPE_CHECKING:
    from mixgram.data.io.plotting import Image


class RateTable(Tabular):
    """A result whose `figures` has counts, and rates with their standard errors under `NAME_se`."""

    _index: ClassVar = ("measure",)

    def figures(self) -> dict[str, Any]:
        """Return the counts and rates by name."""
        raise NotImplementedError

    def plots(self) -> "dict[str, list[Image]]":
        """Return a list under "rates", with a plot of them if there are any."""
        from mixgram.data.io.plotting import plot_shares  # Matplotlib is slow to import

        rates = {name.replace("_", " "): rate for name, rate in self._rates().items()}
        return {"rates": [plot_shares("rates", rates)] if rates else []}

    def _rates(self) -> dict[str, tuple[float, float | None]]:
        """Return each rate that the data gives, with its standard error."""
        figures = self.figures()
        known = (name for name, value in figures.items() if value is not None)
        return {n: (figures[n], figures[f"{n}_se"]) for n in known if f"{n}_se" in figures}

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"measure": name, "value": value, "standard_error": error}
            for name, (value, error) in self._rates().items()
        ]

    def _caption(self) -> str:
        counts = (f"{n}: {v:,}" for n, v in self.figures().items() if isinstance(v, int))
        return ", ".join(counts).replace("_", " ").capitalize()
