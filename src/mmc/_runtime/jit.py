"""The one way in which this package compiles a loop.

Every NumPy function that a loop calls is compiled too, for each type that it meets: one `np.zeros`
costs as much as a whole loop, and a sum along an axis ten times that. So the loops that every run
needs use only indexing and arithmetic, and their callers give them arrays to fill.

A compiled function returns at most one array. Handing one back runs Python code, and if Ctrl-C
arrives there numba still goes on to the next, which turns the interrupt into a SystemError.
"""

import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    """Compile `function` on first use, free of the GIL, and cache it on disk where possible."""
    if numba.config.DISABLE_JIT:
        refusal: Any = wraps(function)(lambda *_: _refuse())
        return refusal
    compile_: Any = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        dispatcher = compile_(function, cache=True)
    except RuntimeError:  # numba found no folder that it may write to
        dispatcher = compile_(function)
    cache = dispatcher._cache
    cache.save_overload = partial(_if_there_is_room, cache.save_overload)
    dispatcher.compile = partial(_uninterrupted, dispatcher.compile)
    return dispatcher


def _if_there_is_room(save: Callable[..., Any], *args: Any) -> None:
    """A full disk, or a home folder over its quota, must cost only the next compilation."""
    with suppress(OSError):
        save(*args)


def _refuse() -> None:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, and mmc's loops would take hours without compiling. "
        "Unset it, and start Python again."
    )


def _uninterrupted(compile_: Callable[..., Any], *args: Any) -> Any:
    """Hold Ctrl-C back for a moment: in LLVM's callbacks it is lost, or breaks the compiler."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        return compile_(*args)
    received: list[Any] = []
    signal.signal(signal.SIGINT, lambda *event: received.append(event))
    try:
        return compile_(*args)
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(*received[0])
