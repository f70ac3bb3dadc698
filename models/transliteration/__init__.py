"""Transliteration with latent classes."""

#: The classes that a model file may hold, and their modules.
KINDS: dict[str, str] = {
    "Script": "data.transliteration.scripts",
    "Transliterator": "models.transliteration.transliterator",
    "Units": "models.transliteration.units",
    "Aligner": "models.transliteration.alignment",
    "JointNgrams": "models.transliteration.joint",
    "Decoder": "models.transliteration.decoder",
    "ClassUnigrams": "models.transliteration.classes",
    "ClassNgrams": "models.transliteration.classes",
    "ContextModel": "models.transliteration.context",
    "Mirrored": "models.transliteration.scorers",
    "TargetNgrams": "models.transliteration.scorers",
    "TargetLength": "models.transliteration.scorers",
}
