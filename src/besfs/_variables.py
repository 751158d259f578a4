"""The BESFS_* variables. One that is empty counts as unset."""

import os


def variable(name: str) -> str | None:
    return os.environ.get(f"BESFS_{name}") or None


def secret_files() -> tuple[str | None, str | None]:
    """The key's file and the passphrase's, for a caller that was given no secret at all."""
    return variable("KEY_FILE"), variable("PASSPHRASE_FILE")


def all_others() -> dict[str, str]:
    """For a program that is not to know where the secret is, or how to get the anchor."""
    return {name: value for name, value in os.environ.items() if not name.startswith("BESFS_")}
