"""`besfs mount`: FUSE requests become monitor calls. The kernel is trusted here."""
