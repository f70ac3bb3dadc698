"""The one way in for Python objects: lists, generators, arrays and data frames."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mixgram.data.errors import InputError


def items_of(source: Any, expected: str) -> Iterator[tuple[Any, str]]:
    """Each item with its place, such as "item 3". A data frame's items are its rows, as mappings.

    Args:
        expected: The message for an object that holds no items, such as a number.
    """
    if hasattr(source, "columns") and hasattr(source, "to_dict"):
        source = source.to_dict("records")
    if isinstance(source, Mapping | str | bytes) or not isinstance(source, Iterable):
        raise InputError(expected)
    return ((item, f"item {number}") for number, item in enumerate(source, 1))
