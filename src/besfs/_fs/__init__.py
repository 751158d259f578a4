"""Python's file interfaces over a volume. They convert arguments and results, and no more."""
