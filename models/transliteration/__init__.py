"""Transliteration with latent classes."""

#: The classes that a model file may hold, and their modules.
KINDS: dict[str, str] = {}
