"""Keys and the cipher. All cryptography is the `cryptography` package's."""
