"""Draws with named axes, and matching the components of one set of draws to another's."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mixgram.models.core.relabelling import best_permutation
from mixgram.runtime.arrays import Floats

#: Axes that run over a model's interchangeable components.
COMPONENT_AXES = ("topic", "class", "state", "next_state")


class Variable(NamedTuple):
    """The draws of one array of parameters.

    Attributes:
        axes: The names of the array's axes, such as "topic".
        labels: For each of those axes, the label of each position.
        values: [chain, draw, *axes].
    """

    axes: tuple[str, ...]
    labels: list[list[Any]]
    values: Floats

    @property
    def component_axes(self) -> list[int]:
        """The axes of `values` that run over the model's interchangeable components."""
        return [2 + place for place, axis in enumerate(self.axes) if axis in COMPONENT_AXES]

    def entry(self, flat: int) -> str:
        """Name the scalar at a flat index into one draw, by joining its labels."""
        places = np.unravel_index(flat, self.values.shape[2:])
        return ", ".join(str(labels[at]) for labels, at in zip(self.labels, places, strict=True))


Variables: TypeAlias = dict[str, Variable]


def stored_variables(record: Mapping[str, Any]) -> Variables:
    """Return the draws that the record of a fit holds, by variable."""
    return {name: Variable(**stored) for name, stored in record["draws"].items()}


def exported_variables(exported: Any) -> Variables:
    """Return the posterior draws in what `Fit.to_arviz` returns, by variable."""
    found = {}
    for name, array in exported["posterior"].data_vars.items():
        labels = [array[axis].to_numpy().tolist() for axis in array.dims[2:]]
        found[name] = Variable(array.dims[2:], labels, array.to_numpy())
    return found


def matched(variables: Variables, reference: Variables) -> Variables:
    """Undo label switching: return `variables` with each chain's components reordered.

    The order is the one that best matches the components of the reference's first chain.
    """
    telling = [name for name in reference if len(reference[name].component_axes) == 1]
    if not telling:
        return variables

    def signatures(source: Variables, chain: int) -> Floats:
        """Return [component, feature] roots of a chain's means, whose distances are Hellinger's."""
        means = (
            np.moveaxis(
                source[name].values[chain].mean(axis=0), source[name].component_axes[0] - 2, 0
            )
            for name in telling
        )
        return np.sqrt(np.abs(np.hstack([mean.reshape(len(mean), -1) for mean in means])))

    orders = [
        best_permutation(signatures(reference, 0) @ signatures(variables, chain).T)
        for chain in range(len(variables[telling[0]].values))
    ]

    def reordered(variable: Variable) -> Variable:
        """Apply each chain's order to every component axis of a variable."""
        chains = list(variable.values)
        for axis in variable.component_axes:
            chains = [c.take(order, axis - 1) for c, order in zip(chains, orders, strict=True)]
        return variable._replace(values=np.array(chains))

    return {name: reordered(variable) for name, variable in variables.items()}
