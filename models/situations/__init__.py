"""The situation and topic HMM."""
