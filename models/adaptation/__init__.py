"""Task adaptation."""
