"""The one place where a file's format is recognised."""
