"""What the commands that label a study do before and after."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

import mmc
from mmc._anndata.columns import column
from mmc._anndata.containers import adding_to_errors
from mmc._anndata.marks import Marking
from mmc._anndata.matrices import EMBEDDING
from mmc._anndata.positions import coordinates
from mmc._inputs.labelled import Labelled, Tissue
from mmc._runtime.warn import warn
from mmc.cli import _outputs
from mmc.cli._inputs import read_study
from mmc.cli._outputs import DATA_SUFFIXES, TABLE_SUFFIXES, Writer, figure_suffixes
from mmc.cli._scheduler import connect
from mmc.io._ids import row_ids
from mmc.io._labels import label_files, label_writers
from mmc.io._writing import REPORT_SUFFIXES


def prepare(args: Namespace) -> AnnData:
    """Read the study, and fail now on what would otherwise fail only after the work."""
    if not (args.output or args.csv or args.plot or args.report):
        raise ValueError("Say where the domains should go, with --report, -o, --csv or --plot.")
    outputs = [(args.output, DATA_SUFFIXES), (args.csv, TABLE_SUFFIXES)]
    outputs += [(args.plot, figure_suffixes(args.plot)), (args.report, REPORT_SUFFIXES)]
    _outputs.check(outputs, args.overwrite)
    connect(args)
    adata = read_study(args)
    _outputs.check([(file, TABLE_SUFFIXES) for file in _csv_files(adata, args)], args.overwrite)
    if args.truth == args.key_added:
        raise ValueError("The domains would replace --truth. Choose another --key-added.")
    if args.truth:
        column(adata, args.truth)
    if (args.plot or args.report) and getattr(args, "use_rep", None) != EMBEDDING:
        require_positions(adata, args.spatial_key)
    return adata


def is_lazy(args: Namespace) -> bool:
    """Results stay with the workers, unless they go to HDF5, which only one process can write."""
    return args.output is None or args.output.suffix.lower() == ".zarr"


def require_positions(adata: AnnData, key: str, note: str = "") -> None:
    if key not in adata.obsm:
        with adding_to_errors(note):
            coordinates(adata, key)


def _csv_files(adata: AnnData, args: Namespace) -> dict[Path, pd.Series]:
    """Return a file for each section, and the one that was named if all rows can share it."""
    if args.csv is None:
        return {}
    files = label_files(adata, args.csv, args.library_key)
    is_whole = len(args.input) == 1 and adata.obs_names.is_unique
    return {args.csv: row_ids(adata)} | files if is_whole else files


def save(adata: AnnData, args: Namespace, csv_name: str) -> None:
    summarise(adata, args.key_added, args.truth)
    labels = column(adata, args.key_added).rename_categories(csv_name.format)
    writers: dict[Path | None, Writer] = {args.output: partial(_outputs.save_data, adata)}
    writers.update(label_writers(adata, _csv_files(adata, args), labels, args.viewer).items())
    if args.plot:  # `mmc.pl` is slow to import
        draw = partial(mmc.pl.domains, adata, args.key_added, truth=args.truth, show=False)
        writers[args.plot] = partial(_outputs.save_figure, draw)
    writers[args.report] = partial(save_report, adata, args.key_added, args.library_key, args.layer)
    (rescue,) = label_writers(adata, {Path(): row_ids(adata)}, labels, args.viewer).values()
    _outputs.write(writers, rescue)


def save_report(
    adata: AnnData, key: str, library_key: str | None, layer: str | None, path: Path
) -> None:
    """Unlike `mmc.io.write_report`, list all warnings of the command, and those of reading too."""
    from mmc._viewer.marker_genes import MarkerSource
    from mmc._viewer.report import TITLE, report_page

    tissue = Labelled.read(adata, key, None, library_key, None)
    path.write_text(report_page(tissue, TITLE, MarkerSource(layer, None), None), encoding="utf-8")


def warn_if_corrected(adata: AnnData, key: str) -> None:
    for name in adata.obs.columns:
        if (marking := Marking.behind(adata, name)) and marking.correct == key:
            warn(f"These are the domains before the marks. Those after them are in --key {name}.")


def print_length(adata: AnnData, args: Namespace) -> None:
    """Say how far the embedding smoothed, and what to give --bandwidth for the same."""
    record = adata.uns[EMBEDDING]
    if not record["bandwidth"].any():
        print("Smoothing length: none, so each spot stands alone")
        return
    tissue = Tissue.whole(adata, args.spatial_key, args.library_key, None)
    units = [tissue.microns(name) or np.nan for name in record["sections"]]
    medians = np.median([record["bandwidth"], record["bandwidth"] * units], axis=1)
    length, microns = (np.format_float_positional(m, 3, False, False, "-") for m in medians)
    size = f"{length} in the unit of the positions" if np.isnan(units).any() else f"{microns} µm"
    count = np.median(record["neighbourhood"])
    print(f"Smoothing length: {size}, which holds {count:,.0f} spots (--bandwidth {length})")


def summarise(adata: AnnData, key: str, truth: str | None) -> None:
    print(f"Found {adata.obs[key].nunique()} domains in {adata.obs[key].count():,} spots")
    if truth:
        scores = {"ARI": mmc.metrics.ari, "F1": mmc.metrics.f1, "AMI": mmc.metrics.ami}
        pair = adata.obs[truth], adata.obs[key]
        print(*(f"{name} {score(*pair):.3f}" for name, score in scores.items()), sep="  ")
