"""The situations that exist and the moves between them, and the language that states them."""
