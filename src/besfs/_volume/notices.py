"""Saying what is no error, but must not pass in silence."""


def notice(message: str) -> None:
    """A warning of the logger `besfs`, which reaches standard error unless it has a handler."""
    import logging  # here, since it is slow to load and seldom needed

    logging.getLogger("besfs").warning("besfs: %s", message)
