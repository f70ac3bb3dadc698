"""The situation and topic HMM."""

#: The classes that a model file may hold, and their modules.
KINDS: dict[str, str] = {
    "SituationModel": "models.situations.predictor",
    "Rules": "models.situations.rules",
    "WordScorer": "models.situations.scorers",
    "LogLinear": "models.situations.loglinear",
    "PairTable": "models.situations.pairs",
    "Rescorer": "models.situations.rescorer",
    "TopicStates": "models.situations.topic_states",
    "PlsaModel": "models.plsa.model",
}
