"""The models that can be compared, by the name that `--model` takes."""

from mixgram.analysis.comparing.adaptation import Strength
from mixgram.analysis.comparing.interpolation import Weights
from mixgram.analysis.comparing.subject import Subject
from mixgram.analysis.comparing.topics import Topics

SUBJECTS: dict[str, type[Subject]] = {
    "topics": Topics,
    "interpolation": Weights,
    "adaptation": Strength,
}
