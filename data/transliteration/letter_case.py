"""Whether capitals are other letters, as in Buckwalter's Arabic, or only a way to write names."""

import re
import unicodedata
from collections.abc import Iterable

_WORD = re.compile(r"[^\W\d_]+")
_ORDINARY_SHAPE = re.compile("a+|A+|(Aa+)+")  # gale, GALE, Gale and McGale
_FEWEST_ODD_SHAPES, _SHARE_OF_ODD_SHAPES = 2, 0.05
_SHARE_OF_CONTRASTS = 0.01


def caseless(text: str) -> str:
    """Return one spelling for all texts that differ only in case or in Unicode composition."""
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", text).casefold())


def case_matters(pairs: Iterable[tuple[str, str]]) -> bool:
    """Return whether the sources' capitals often stand inside words, or often change the target."""
    pairs = list(pairs)
    sources = {source for source, _ in pairs}
    odd = sum(map(_has_odd_shape, sources))
    if odd >= max(_FEWEST_ODD_SHAPES, _SHARE_OF_ODD_SHAPES * len(sources)):
        return True
    return len(contrasts(pairs)) > _SHARE_OF_CONTRASTS * len(sources)


def contrasts(pairs: Iterable[tuple[str, str]]) -> list[list[str]]:
    """Return the groups of sources that differ only in case and share no target: Polish
    and polish.
    """
    groups: dict[str, dict[str, list[str]]] = {}
    for source, target in pairs:
        spellings = groups.setdefault(caseless(source), {})
        spellings.setdefault(unicodedata.normalize("NFC", source), []).append(target)
    return [
        list(spellings)
        for spellings in groups.values()
        if len(spellings) > 1
        and not set.intersection(*(set(map(caseless, some)) for some in spellings.values()))
    ]


def _has_odd_shape(source: str) -> bool:
    """Return whether capitals stand where no ordinary name has them, as in `kitAb`."""
    if source[1:].islower():
        return False
    words = _WORD.findall(unicodedata.normalize("NFC", source))
    cased = ([c for c in word if c.isupper() or c.islower()] for word in words)
    shapes = ("".join("A" if c.isupper() else "a" for c in word) for word in cased if word)
    return not all(map(_ORDINARY_SHAPE.fullmatch, shapes))
