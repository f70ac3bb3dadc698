"""Pairs of words in two scripts."""
