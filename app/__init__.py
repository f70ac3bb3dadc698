"""Bayesian mixture language models: written in Pyro, fitted at compiled speed.

The names here are the public interface (docs/api.md). Each is imported when it is first used, since
Numba, torch and ArviZ together take seconds.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mixgram.analysis.comparing.comparison import compare as compare
    from mixgram.analysis.comparing.comparison import compare_engines as compare_engines
    from mixgram.analysis.comparing.findings import Comparison as Comparison
    from mixgram.analysis.demo import demo as demo
    from mixgram.analysis.exporting import export as export
    from mixgram.analysis.interpolating import interpolate as interpolate
    from mixgram.analysis.measures import Score as Score
    from mixgram.analysis.measures import score as score
    from mixgram.analysis.studies.topic_tracking import study_topic_tracking as study_topic_tracking
    from mixgram.analysis.topic_words import topics as topics
    from mixgram.analysis.training import train as train
    from mixgram.data.corpus import Corpus as Corpus
    from mixgram.data.errors import InputError as InputError
    from mixgram.data.errors import InputWarning as InputWarning
    from mixgram.data.reading import read_corpus as read_corpus
    from mixgram.data.threads import set_threads as set_threads
    from mixgram.inference.fit import Fit as Fit
    from mixgram.inference.fit import fit as fit
    from mixgram.inference.fit import prepare as prepare
    from mixgram.models.interpolation.model import Interpolation as Interpolation
    from mixgram.models.language_model import LanguageModel as LanguageModel
    from mixgram.models.language_model import State as State
    from mixgram.models.storage import load as load
    from mixgram.models.topics.model import TopicMixture as TopicMixture

__version__ = "0.1.0"

_HOMES = {
    "analysis.comparing.comparison": ["compare", "compare_engines"],
    "analysis.demo": ["demo"],
    "analysis.exporting": ["export"],
    "analysis.comparing.findings": ["Comparison"],
    "analysis.interpolating": ["interpolate"],
    "analysis.measures": ["Score", "score"],
    "analysis.studies.topic_tracking": ["study_topic_tracking"],
    "analysis.topic_words": ["topics"],
    "analysis.training": ["train"],
    "data.corpus": ["Corpus"],
    "data.errors": ["InputError", "InputWarning"],
    "data.reading": ["read_corpus"],
    "data.threads": ["set_threads"],
    "inference.fit": ["Fit", "fit", "prepare"],
    "models.interpolation.model": ["Interpolation"],
    "models.language_model": ["LanguageModel", "State"],
    "models.storage": ["load"],
    "models.topics.model": ["TopicMixture"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
