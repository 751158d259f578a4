"""Tools around the proofs. None of them is trusted."""
