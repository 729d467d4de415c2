"""The inputs of a command as one study, which need not fit in memory."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from anndata import AnnData

from mmc._anndata.columns import column
from mmc._anndata.containers import adding_to_errors
from mmc._anndata.positions import region_key
from mmc._anndata.slides import SECTION
from mmc._runtime import dask
from mmc._runtime.memory import memory_limit
from mmc._runtime.warn import noting_warnings, warn, warnings_so_far
from mmc.io._files import ReadOptions
from mmc.io._read import read_with, require_file
from mmc.io._spool import Spool, opened_lazily
from mmc.io._study import join_study, names_of_paths, with_counts_in_x

# Samples stay in memory until they fill this many bytes. Joining them takes as much again.
ROOM = 2**27


def read_study(args: Namespace) -> AnnData:
    """Read one input or join several, and set `args.library_key` to their column of sections."""
    for path in args.input:
        require_file(path)
    # Workers must see this folder, as they must the outputs; and /tmp is often small.
    beside = (args.output or args.csv or args.plot or args.report).resolve().parent
    folder = args.cleanup.enter_context(TemporaryDirectory(prefix=".mmc-", dir=beside))
    spool = Spool(Path(folder), 0 if args.scheduler else ROOM)
    options = ReadOptions(args.bin_size, args.positions, args.measurements, spool)
    if len(args.input) == 1:
        adata = _read_one(args.input[0], options, args.scheduler)
        args.library_key = args.library_key or region_key(adata)
        return adata
    reads = [
        partial(_read_part, path.absolute() if args.scheduler else path, options, args.layer)
        for path in args.input
    ]
    parts = dict(zip(names_of_paths(args.input), _results(reads, args.scheduler), strict=True))
    if args.mask_obs not in (None, "auto"):
        for name, part in parts.items():
            with adding_to_errors(f"This is in {name}."):
                column(part, args.mask_obs)
    args.library_key = args.library_key or SECTION
    return join_study(parts, args.library_key)


def _read_one(path: Path, options: ReadOptions, scheduler: str | None) -> AnnData:
    if (adata := opened_lazily(path, 0 if scheduler else memory_limit() / 8)) is not None:
        options.allow(path)
        return adata
    if scheduler:
        return _results([partial(_read_part, path.absolute(), options, "X")], scheduler)[0]
    return read_with(path, options)


def _read_part(path: Path, options: ReadOptions, layer: str | None) -> AnnData:
    part = read_with(path, options)
    return options.put_away(with_counts_in_x(part) if layer is None else part)


def _results(reads: list[partial[AnnData]], scheduler: str | None) -> list[AnnData]:
    if not scheduler:
        return [read() for read in reads]
    found: list[tuple[AnnData, list[str]]] = []
    dask.run([dask.task(partial(_with_warnings, read)) for read in reads], found.append, "Reading")
    for message in (message for _, messages in found for message in messages):
        warn(message)
    return [part for part, _ in found]


@noting_warnings
def _with_warnings(read: partial[AnnData]) -> tuple[AnnData, list[str]]:
    """A worker's warnings would end in its own log."""
    return read(), warnings_so_far()
