"""Unmodified programs on a plain directory, under `besfs run` and on a mount."""
