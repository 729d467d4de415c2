"""Warnings that point at the user's own line, and are noted for a later report."""

import traceback
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from functools import wraps
from inspect import currentframe
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# A list for each call that is noting them, the innermost last.
_noted: ContextVar[tuple[list[str], ...]] = ContextVar("noted", default=())


def warn(message: str) -> None:
    """Give a UserWarning in the name of whoever called into mmc, however deep it arises."""
    for messages in _noted.get():
        messages.append(message)
    frames = traceback.walk_stack(currentframe())
    is_ours = [frame.f_globals.get("__name__", "").split(".")[0] == "mmc" for frame, _ in frames]
    outermost = len(is_ours) - is_ours[::-1].index(True)
    warnings.warn(message, UserWarning, stacklevel=outermost + 1)


def warn_of_each(*checks: Iterable[str]) -> None:
    """Give a warning for each message of each check."""
    for check in checks:
        for message in check:
            warn(message)


def noting_warnings(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make a function keep a list of its warnings, shown or not, for `warnings_so_far`."""

    @wraps(function)
    def noting(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        token = _noted.set((*_noted.get(), []))
        try:
            return function(*args, **kwargs)
        finally:
            _noted.reset(token)

    return noting


def warnings_so_far() -> list[str]:
    """Return the distinct warnings of the innermost call that notes them."""
    return list(dict.fromkeys(calls[-1])) if (calls := _noted.get()) else []
