"""Turns the monitor's Python into Gallina, and refuses whatever is outside the subset."""

from .output import translate
from .source import OutsideSubset

__all__ = ["OutsideSubset", "translate"]
