"""From running text to a corpus: reading, choosing documents, tokenising and finding phrases."""
