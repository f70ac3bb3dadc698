"""The situation and topic HMM."""

#: The classes that a model file may hold, and their modules.
KINDS: dict[str, str] = {}
