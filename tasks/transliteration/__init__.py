"""Training a transliterator, and measuring it."""
