"""`mmc tables`: every table of a result, as CSV files."""

import csv
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

import mmc
from mmc._anndata.positions import section_names
from mmc._anndata.provenance import keys_of
from mmc._inputs.labelled import Labelled
from mmc._inputs.replicates import What
from mmc._runtime.warn import warn
from mmc.cli import _outputs
from mmc.cli._outputs import TABLE_SUFFIXES
from mmc.cli._study import warn_if_corrected
from mmc.io._read import read
from mmc.io._sample_sheet import read_sample_sheet
from mmc.io._writing import as_text

_NAMES = ["markers", "composition", "regions", "contacts", "comparison"]


def tables(args: Namespace) -> None:
    """Compute all that the input allows, and only then write."""
    if (args.replicate_key or args.samples) and not args.groupby:
        option = "--replicate-key" if args.replicate_key else "--samples"
        raise ValueError(f"{option} needs the groups to compare, in --groupby.")
    if args.output.exists() and not args.output.is_dir():
        raise ValueError(f"{args.output} is a file. Name a folder for the tables.")
    files = {name: args.output / f"{name}.csv" for name in _NAMES[: None if args.groupby else -1]}
    if args.output.exists():
        _outputs.check([(file, TABLE_SUFFIXES) for file in files.values()], args.overwrite)
    adata = read(args.input)
    if args.samples:
        _add_samples(adata, args)
    tissue = Labelled.read(adata, args.key, args.spatial_key, args.library_key, None)
    warn_if_corrected(tissue.adata, args.key)
    keys = {"key": args.key, "library_key": tissue.library_key}
    placed: Any = keys | {"spatial_key": tissue.spatial_key}
    unit = {"microns_per_unit": args.microns_per_unit}

    found = {"composition": _composition(tissue, args.groupby)}
    kinds: list[What] = ["shares"]
    with _if_possible("markers"):
        found["markers"] = mmc.tl.markers(adata, n_genes=50, layer=args.layer, **keys)
    with _if_possible("contacts"):
        found["contacts"] = mmc.tl.contacts(adata, **placed, **unit)
        kinds.append("contacts")
    with _if_possible("regions"):
        found["regions"] = pd.DataFrame(
            mmc.tl.regions(adata, **placed, **unit).drop(columns="geometry")
        )
        kinds.append("sizes")
    if args.groupby:
        compare = partial(mmc.tl.compare, adata, args.groupby, replicate_key=args.replicate_key)
        both = pd.concat(
            {what: compare(what=what, **placed, **unit) for what in kinds}, names=["what"]
        )
        first = both.columns.intersection(["domain", "neighbour"])
        found["comparison"] = both[first.union(both.columns, sort=False)].reset_index("what")
    if stale := [
        name for name in _NAMES if name not in found and (args.output / f"{name}.csv").exists()
    ]:
        warn(f"{args.output} still holds an earlier table of {' and '.join(stale)}.")
    args.output.mkdir(parents=True, exist_ok=True)
    _outputs.write(
        {file: partial(_save, found[name]) for name, file in files.items() if name in found}
    )


def _add_samples(adata: AnnData, args: Namespace) -> None:
    """Give every spot the group, and any replicate, that the sheet names for its section."""
    _, library_key = keys_of(adata, args.key, args.spatial_key, args.library_key, quiet=True)
    if library_key is None:
        raise ValueError(f"{args.input} is one section. Name a column of them with --library-key.")
    sections = section_names(adata, library_key)
    wanted = dict.fromkeys(filter(None, [args.groupby, args.replicate_key]))
    columns = [name for name in wanted if name != library_key]
    sheet = read_sample_sheet(args.samples, columns, sections.categories.astype(str))
    for name, values in sheet.items():
        adata.obs[name] = pd.Categorical(values)[sections.codes]


def _composition(tissue: Labelled, groupby: str | None) -> pd.DataFrame:
    counts = tissue.spots_by_section(groupby)
    index = ["group", "section"][-counts.index.nlevels :]
    table = (
        counts.rename_axis(index=index, columns="domain").stack().rename("n_spots").reset_index()
    )
    totals = table.groupby("section", observed=True)["n_spots"].transform("sum")
    return table.assign(share=table["n_spots"] / totals)


@contextmanager
def _if_possible(name: str) -> Iterator[None]:
    """A result with no genes, or with no flat positions, still has the other tables."""
    try:
        yield
    except (KeyError, ValueError) as error:
        warn(f"There is no table of {name}. {error.args[0]}")


def _save(table: pd.DataFrame, path: Path) -> None:
    """Quotes keep names such as 007 as text, and the byte-order mark keeps any script in Excel."""
    names = table.columns.intersection(
        ["what", "section", "domain", "neighbour", "group", "reference", "region", "gene"]
    )
    texts = {
        name: table[name].astype(object).map(lambda v: as_text(str(v)), "ignore") for name in names
    }
    table.assign(**texts).to_csv(
        path, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding="utf-8-sig"
    )
