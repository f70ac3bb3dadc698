"""Classifiers that weigh an utterance's words as evidence for a move between situations."""
