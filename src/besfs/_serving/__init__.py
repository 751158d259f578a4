"""What the servers of the mount and of `run` have in common."""
