"""Transliteration with latent classes."""
