"""Gated mixtures: n-grams, topics, word classes and caches, weighted by what each knows."""
