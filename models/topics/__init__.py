"""The topic mixture of n-grams."""
