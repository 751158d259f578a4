"""A volume: opening, locking and closing it, when to commit and clean, and its keys."""
