"""From files to integer arrays: readers, tokenisers, vocabularies and the n-gram index."""
