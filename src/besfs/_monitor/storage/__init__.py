"""Rows, commits, cleaning and recovery: how the files are kept."""
