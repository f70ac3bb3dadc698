"""When each word of a decoded text was said, and how sure of it the speech model was."""

import math
from typing import Any, NamedTuple

from mixgram.data.speech.labels import CtcLabels
from mixgram.data.speech.list_errors import lacks_spaces


class TimedWord(NamedTuple):
    """One word of a transcript. In a script without spaces, each label counts as one.

    Attributes:
        word: Its letters.
        start: The seconds from the clip's start to its first label.
        end: The seconds to the end of its last label.
        confidence: The product of the highest probability that each of its labels reached.
    """

    word: str
    start: float
    end: float
    confidence: float


def timed_words(steps: Any, labels: CtcLabels, frame_seconds: float) -> list[TimedWord]:
    """Return the words that a text's `STEP` records spell, with their times and confidences."""
    is_unspaced = lacks_spaces(labels.spell(steps["label"]))
    words: list[TimedWord] = []
    in_word = False
    for label, start, end, peak in steps[["label", "start", "end", "peak"]].tolist():
        began, ended = round(start * frame_seconds, 6), round(end * frame_seconds, 6)
        for after_gap, letters in enumerate(labels.spellings[label].split(" ")):
            in_word = in_word and not after_gap
            if not letters:
                continue
            if in_word and not is_unspaced:
                head = words.pop()
            else:
                head = TimedWord("", began, began, 1.0)
                if words and words[-1].start < began < words[-1].end:
                    words[-1] = words[-1]._replace(end=began)
            confidence = head.confidence * math.exp(peak)
            words.append(TimedWord(head.word + letters, head.start, ended, confidence))
            in_word = True
    return words
