"""The models that can be compared, by the name that `--model` takes."""

from mixgram.analysis.comparing.adaptation import Strength
from mixgram.analysis.comparing.interpolation import Weights
from mixgram.analysis.comparing.situations import Situations, UtteranceTopics
from mixgram.analysis.comparing.subject import Subject
from mixgram.analysis.comparing.topics import Topics
from mixgram.analysis.comparing.transliteration import Classes, PolyaClasses

SUBJECTS: dict[str, type[Subject]] = {
    "topics": Topics,
    "interpolation": Weights,
    "adaptation": Strength,
    "situations": Situations,
    "plsa": UtteranceTopics,
    "lst": Classes,
    "dm-lst": PolyaClasses,
}
