"""PLSA over utterances, whose topics the situation model uses. With its priors it is LDA."""
