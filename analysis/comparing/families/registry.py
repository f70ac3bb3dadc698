"""The model families that can be compared, by the name that `--model` takes."""

from mixgram.analysis.comparing.families.adaptation import ComparedAdaptation
from mixgram.analysis.comparing.families.base import ComparedFamily
from mixgram.analysis.comparing.families.interpolation import ComparedInterpolation
from mixgram.analysis.comparing.families.situations import (
    ComparedNgramHMM,
    ComparedPlsa,
    ComparedSituations,
)
from mixgram.analysis.comparing.families.topics import ComparedTopics
from mixgram.analysis.comparing.families.transliteration import (
    ComparedDirichletMixture,
    ComparedHierarchicalClasses,
    ComparedLatentClasses,
)

FAMILIES: dict[str, type[ComparedFamily]] = {
    "topics": ComparedTopics,
    "hierarchical": ComparedTopics,
    "interpolation": ComparedInterpolation,
    "adaptation": ComparedAdaptation,
    "situations": ComparedSituations,
    "ngram-hmm": ComparedNgramHMM,
    "plsa": ComparedPlsa,
    "lst": ComparedLatentClasses,
    "dm-lst": ComparedDirichletMixture,
    "py-lst": ComparedHierarchicalClasses,
}
