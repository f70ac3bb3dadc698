"""Decoding the emissions of a CTC speech model with a language model."""
