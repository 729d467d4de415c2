"""Run tasks on the chunks of a Dask array. Dask is imported only once such an array is seen."""

import sys
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from mmc._runtime.parallel import progress


def is_dask(X: Any) -> bool:
    """Tell whether `X` is a Dask array."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(X, module.Array)


def in_row_chunks(X: Any) -> Any:
    """Return `X` with chunks of known size that each hold whole rows."""
    if np.isnan(X.shape).any():
        X = X.copy().compute_chunk_sizes()
    return X.rechunk({1: -1}) if X.ndim == 2 and X.numblocks[1] > 1 else X


def for_each_chunk(
    func: Callable[..., Any],
    X: Any,
    aligned: Sequence[np.ndarray],
    collect: Callable[[Any], Any],
    description: str | None,
) -> None:
    """Call ``collect(func(chunk, *aligned))`` in row order, with `func` on the workers."""
    from dask import delayed

    shared = delayed(_Opaque(func), traverse=False)  # one copy in the graph serves every chunk
    tasks = [
        delayed(_call)(shared, chunk, *(values[start:stop] for values in aligned))
        for chunk, start, stop in _chunks(X)
    ]
    _run(tasks, collect, description)


def fetch_rows(X: Any, indices: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """Fetch the rows at `indices` from the chunks that hold any. Also return their order."""
    from dask import delayed

    wanted, order = np.unique(indices, return_inverse=True)
    tasks = []
    for chunk, start, stop in _chunks(X):
        first, last = np.searchsorted(wanted, [start, stop])
        if last > first:
            tasks.append(delayed(_take)(chunk, wanted[first:last] - start))
    parts: list[Any] = []
    _run(tasks, parts.append, "Sampling")
    return parts, order


class _Opaque:
    """Keeps Dask from taking a function's bound arguments apart in search of tasks."""

    def __init__(self, func: Callable[..., Any]) -> None:
        self.func = func


def _call(shared: _Opaque, *args: Any) -> Any:
    return shared.func(*args)


def _take(chunk: Any, rows: np.ndarray) -> Any:
    return chunk.tocsr()[rows] if sparse.issparse(chunk) else chunk[rows]


def _chunks(X: Any) -> list[tuple[Any, int, int]]:
    bounds = pairwise(np.cumsum([0, *X.chunks[0]]).tolist())
    chunks = zip(X.to_delayed().ravel(), bounds, strict=True)
    return [(chunk, start, stop) for chunk, (start, stop) in chunks if stop > start]


def _active_client() -> Any:
    """Return the client that Dask's own `compute` would use, which a chosen scheduler outranks."""
    from dask.base import get_scheduler

    return getattr(get_scheduler(), "__self__", None)


def _run(tasks: list[Any], collect: Callable[[Any], Any], description: str | None) -> None:
    import dask

    client = _active_client()
    with progress(description, len(tasks)) as advance:
        if client is None:
            keys = {task.key for task in tasks}

            def after_task(key: Any, *_: Any) -> None:
                if key in keys:
                    advance()

            # Passed as an argument, the callback is not seen by other threads' computations.
            for result in dask.compute(*tasks, callbacks=[(None, None, None, after_task, None)]):
                collect(result)
            return
        futures = client.compute(tasks)
        try:
            for future in futures:
                collect(future.result())
                advance()
        finally:
            client.cancel(futures)
