"""Back-off n-gram models: smoothing, pruning and the ARPA format."""
