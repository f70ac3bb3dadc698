"""What a user does with one model: train it, score with it, adapt it, export it."""
