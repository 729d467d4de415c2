"""Warnings that point at the user's own line."""

import traceback
import warnings
from inspect import currentframe


def warn(message: str) -> None:
    """Give a UserWarning in the name of whoever called into mmc, however deep it arises."""
    frames = traceback.walk_stack(currentframe())
    is_ours = [frame.f_globals.get("__name__", "").split(".")[0] == "mmc" for frame, _ in frames]
    outermost = len(is_ours) - is_ours[::-1].index(True)
    warnings.warn(message, UserWarning, stacklevel=outermost + 1)
