"""From a speech model's emissions to transcripts: the decoder, its tuning and its results."""
