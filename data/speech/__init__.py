"""Utterances, recognisers' N-best lists, and word errors."""
