"""The situation HMM whose events speak through n-gram models, around one that they share."""
