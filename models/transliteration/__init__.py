"""Transliteration: writing names in another script, with latent classes for their origins.

A pair of words is cut into units, each a piece of the source with a piece of the target. A decoder
proposes targets under an n-gram model of units, and a weighted sum of scorers ranks them.
"""
