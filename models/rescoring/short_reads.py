"""Former names. `Caches` now reads short passages quickly by itself."""

from mixgram.models.core.language_model import LanguageModel
from mixgram.models.gates.caches import Caches

ShortReadCaches = Caches


def for_short_reads(model: LanguageModel) -> LanguageModel:
    return model
