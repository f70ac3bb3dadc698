"""The former home of `tune_by_adagrad`."""

from mixgram.runtime.optimisers import tune_by_adagrad

__all__ = ["tune_by_adagrad"]
