"""All that speaks to Dask. It is imported only once one of its arrays is seen."""

import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias
from uuid import uuid4

import numpy as np
from scipy import sparse

from mmc._runtime.parallel import as_task, progress, single_threaded_blas

Delayed: TypeAlias = Any

# A graph is copied several times on its way, so large values travel a few at a time.
_BYTES_PER_GRAPH = 2**23


def is_dask(X: Any) -> bool:
    """Tell whether `X` is a Dask array."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(X, module.Array)


def active_client() -> Any:
    """Return the client that Dask's own `compute` would use, which a chosen scheduler outranks."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    return getattr(get_scheduler(), "__self__", None)


def in_row_chunks(X: Any) -> Any:
    """Return `X` with chunks of known size that each hold whole rows."""
    if np.isnan(X.shape).any():
        X = X.copy().compute_chunk_sizes()
    return X.rechunk({1: -1}) if X.ndim == 2 and X.numblocks[1] > 1 else X


def chunks_of(X: Any) -> list[tuple[Delayed, int, int]]:
    """Return each chunk that has rows, with its first row and the one after its last."""
    X = in_row_chunks(X)
    bounds = pairwise(np.cumsum([0, *X.chunks[0]]).tolist())
    # An optimised graph lets go of what workers keep for `X`, and gives its keys other tasks.
    chunks = zip(X.to_delayed(optimize_graph=False).ravel(), bounds, strict=True)
    return [(chunk, start, stop) for chunk, (start, stop) in chunks if stop > start]


def array_of(chunks: Sequence[Delayed], sizes: Sequence[int], like: Any) -> Any:
    """Return the array whose chunks these are, with the columns and the form of `like`."""
    from dask.array import Array
    from dask.highlevelgraph import HighLevelGraph

    name, others = f"mmc-{uuid4().hex}", like.shape[1:]
    layer: Any = {(name, i, *[0] * len(others)): chunk.key for i, chunk in enumerate(chunks)}
    graph = HighLevelGraph.from_collections(name, layer, chunks)
    return Array(graph, name, (tuple(sizes), *((size,) for size in others)), meta=like)


def task(func: Callable[..., Any], *inputs: Delayed) -> Delayed:
    """Return ``func(*inputs)``, for one thread of a worker to compute."""
    from dask import delayed

    return delayed(_call, pure=False)(_Opaque(func), *inputs)


def persist(tasks: Sequence[Delayed]) -> list[Delayed]:
    """Start the tasks, and leave their results where they arise. One that is lost is redone."""
    import dask

    with _large_graphs_allowed():
        return list(dask.persist(*tasks))


def send(values: Iterable[Any]) -> list[Delayed]:
    """Hand values to the workers, as tasks: what Dask scatters is lost with its worker."""
    sent: list[Delayed] = []
    waiting, size = [], 0
    for value in values:
        waiting.append(task(partial(identity, value)))
        if (size := size + n_bytes(value)) > _BYTES_PER_GRAPH:
            sent, waiting, size = sent + persist(waiting), [], 0
    return sent + persist(waiting)


def run(tasks: list[Delayed], collect: Callable[[Any], Any], description: str | None) -> None:
    """Call `collect` here on the result of each task, in order."""
    import dask

    client = active_client()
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
        with _large_graphs_allowed():
            futures = client.compute(tasks)
        try:
            for future in futures:
                collect(future.result())
                advance()
        finally:
            client.cancel(futures)


def for_each_chunk(
    func: Callable[..., Any],
    X: Any,
    aligned: Sequence[np.ndarray],
    collect: Callable[[Any], Any],
    description: str | None,
) -> None:
    """Call ``collect(func(chunk, *aligned))`` in row order, with `func` on the workers."""
    chunks = chunks_of(X)
    sent = [send(values[a:b] for _, a, b in chunks) for values in aligned]
    tasks = [task(func, chunk, *own) for (chunk, _, _), *own in zip(chunks, *sent, strict=True)]
    run(tasks, collect, description)


def fetch_rows(X: Any, indices: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """Fetch the rows at `indices` from the chunks that hold any. Also return their order."""
    wanted, order = np.unique(indices, return_inverse=True)
    tasks = []
    for chunk, start, stop in chunks_of(X):
        first, last = np.searchsorted(wanted, [start, stop])
        if last > first:
            tasks.append(task(partial(rows_of_chunk, wanted[first:last] - start), chunk))
    parts: list[Any] = []
    run(tasks, parts.append, "Sampling")
    return parts, order


def without_task_fusion() -> AbstractContextManager[Any]:
    """Have arrays computed by the same tasks as `chunks_of` gives.

    A scheduler remembers those for as long as a lazy result rests on them, and can fail if it is
    then sent fused tasks under the same keys.
    """
    import dask
    from dask.core import flatten

    return dask.config.set(array_optimize=lambda graph, keys, **_: graph.cull(set(flatten(keys))))


def rows_of_chunk(rows: np.ndarray | slice, chunk: Any) -> Any:
    return chunk.tocsr()[rows] if sparse.issparse(chunk) else chunk[rows]


def identity(value: Any) -> Any:
    return value


class _Opaque:
    """Keeps Dask from taking a function's bound arguments apart in search of tasks."""

    def __init__(self, func: Callable[..., Any]) -> None:
        self.func = func


def _call(opaque: _Opaque, *inputs: Any) -> Any:
    with single_threaded_blas():
        return as_task(opaque.func, *inputs)


def _large_graphs_allowed() -> AbstractContextManager[Any]:
    """Dask would advise the user to load lazily what only the client has, such as positions."""
    import dask

    if active_client() is None:
        return nullcontext()
    return dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})


def n_bytes(block: Any) -> int:
    """Estimate the memory that an array or a sparse matrix takes; 0 for anything else."""
    return 2 * block.data.nbytes if sparse.issparse(block) else getattr(block, "nbytes", 0)
