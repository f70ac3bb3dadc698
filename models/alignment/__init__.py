"""Cutting pairs of words into units, for the models of transliteration."""
