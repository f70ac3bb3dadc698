"""A fit's parameters: plain arrays by name, which know what is along their axes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mixgram.models.core.cell_names import Axes
from mixgram.models.core.problem import Sites
from mixgram.runtime import notebooks
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import check_choice

_MOST_SHOWN = 200  # numbers of one site


class Parameters(dict[str, Floats]):
    """A NumPy array for each site, by its name. Labels are spelled only when they are asked for.

    Example:
        >>> import mixgram
        >>> text = [{"text": "a cat", "label": "pets"}, {"text": "a pie", "label": "food"}]
        >>> parameters = mixgram.fit(mixgram.TopicMixture(1, "labels"), text).parameters
        >>> sorted(parameters.labels("weights")["topic"])
        ['food', 'pets']
        >>> parameters.to_dataframe("tables").loc["cat"].idxmax()
        'pets'
    """

    def __init__(self, sites: Sites, axes_of: Callable[[str], Axes]) -> None:
        super().__init__(sites)
        self._axes_of = axes_of

    def labels(self, site: str) -> Axes:
        """Return a site's axes in order, with the labels of each. An added site's are numbered."""
        check_choice("site", site, list(self))
        sizes = enumerate(np.shape(self[site]))
        return self._axes_of(site) or {f"{site}_axis_{n}": range(size) for n, size in sizes}

    def to_dataframe(self, site: str) -> Any:
        """Return a site for pandas, with its last axis across, unless that is its only one."""
        import pandas as pd

        axes = self.labels(site)
        down = [pd.Index(labels, name=axis) for axis, labels in axes.items()] or [pd.Index([0])]
        across = down.pop() if len(down) > 1 else [site]
        index = pd.MultiIndex.from_product(down) if len(down) > 1 else down[0]
        return pd.DataFrame(np.reshape(self[site], (len(index), len(across))), index, across)

    def _repr_html_(self) -> str:
        return notebooks.cell(*map(self._html_of, self))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arrays alone, since the labels would bring the whole corpus with them."""
        return dict, (dict(self),)

    def _html_of(self, site: str) -> str:
        values = np.asarray(self[site])
        if values.size > _MOST_SHOWN or values.ndim > 2:
            shape = " × ".join(f"{size:,}" for size in values.shape)
            return notebooks.paragraph(f"{shape} numbers. See to_dataframe({site!r}).", site)
        if not values.ndim:
            return notebooks.paragraph(notebooks.shown(values.item()), site)
        (axis, names), *others = self.labels(site).items()
        rows = zip(names, values.reshape(len(values), -1).tolist(), strict=True)
        headings = [axis, *(others[0][1] if others else [site])]
        table = notebooks.table(headings, [[name, *row] for name, row in rows])
        return notebooks.paragraph("", site) * bool(others) + table
