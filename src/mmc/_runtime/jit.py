"""The one way in which this package compiles a loop."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    """Compile `function` on first use, free of the GIL, and cache it on disk where possible."""
    compile_: Any = partial(numba.njit, nogil=True, error_model="numpy")
    try:
        return compile_(function, cache=True)
    except RuntimeError:  # numba found no folder that it may write to
        return compile_(function)
