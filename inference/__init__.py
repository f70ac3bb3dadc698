"""The engines. They fit any `Problem` and name no model."""
