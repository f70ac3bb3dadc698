"""What knows nothing of language: errors, progress, threads, compilation and optimisers."""
