"""Mixtures of fixed language models, and weights that follow the text."""
