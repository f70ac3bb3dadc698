"""A language model's features of a recogniser's hypotheses, and their weights."""
