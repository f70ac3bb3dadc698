"""Adapting a background language model to a little recent text."""
