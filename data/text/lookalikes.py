"""Words and labels that look alike and count as different, since nothing is ever normalised."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from mixgram.runtime.errors import quoted, warn

_JOINED_BY_NO_BREAK_SPACE = re.compile(r"[^\W\d]\xa0[^\W\d]")  # not as in 10 000, or in oui !


def hidden_difference(words: Sequence[str], check_spaces: bool = True) -> str | None:
    """Return a warning's text if these distinct words hide something that splits their counts.

    That is one word in two Unicode normal forms or, if `check_spaces`, a no-break space within a
    word. The result is None if there is neither.
    """
    foreign = [word for word in words if not word.isascii()]
    text = " ".join(foreign)
    has_spaces = check_spaces and "\xa0" in text
    if has_spaces and (joined := next(filter(_JOINED_BY_NO_BREAK_SPACE.search, foreign), None)):
        return (
            f"has no-break spaces, which make one word of {quoted(joined, 30)}. "
            "If they should separate words, replace them with plain spaces."
        )
    if unicodedata.is_normalized("NFC", text):
        return None
    present = set(foreign)
    for word in foreign:
        if (composed := unicodedata.normalize("NFC", word)) != word and composed in present:
            return (
                f"spells {quoted(composed, 30)} in two Unicode normal forms, which count as two "
                "words. Convert all of it to NFC."
            )
    return None


def loosely(label: str) -> str:
    """Return a label without what its spellings may differ in: case, width, spacing, a
    final stop.
    """
    return re.sub(r"\.0?$|[\s_]", "", unicodedata.normalize("NFKC", label).casefold())


def warn_of_like_labels(name: str, labels: Iterable[str | None]) -> None:
    """Warn once if two labels of the source called `name` look like two spellings of one."""
    firsts: dict[str, str] = {}
    for label in filter(None, dict.fromkeys(labels)):
        if (first := firsts.setdefault(loosely(label), label)) != label:
            warn(
                f"{name}: {quoted(first)} and {quoted(label)} count as two labels. "
                "If they are one, spell them alike."
            )
            return
