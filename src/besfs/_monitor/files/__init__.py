"""Names, handles and bytes: what each call on a file does."""
