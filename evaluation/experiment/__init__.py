"""The hostile-OS experiment of the BesFS paper (Shinde et al., USENIX Security 2020)."""
