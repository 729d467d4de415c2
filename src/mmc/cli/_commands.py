"""What each command does."""

from argparse import Namespace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

import mmc
from mmc._anndata.columns import column
from mmc._anndata.containers import adding_to_errors
from mmc._anndata.matrices import EMBEDDING, stand_in_for_genes
from mmc._anndata.positions import coordinates
from mmc._anndata.provenance import keys_of
from mmc._tissue.domains.request import check_n_clusters
from mmc.cli import _outputs
from mmc.cli._inputs import read_study
from mmc.cli._outputs import DATA_SUFFIXES, FIGURE_SUFFIXES, TABLE_SUFFIXES
from mmc.io._loupe import as_text, loupe_files, write_labels
from mmc.io._read import read


def demo(args: Namespace) -> None:
    """Cluster a simulated cortex, print the scores and save the figure."""
    names = (Path("mmc_demo.png" if n == 1 else f"mmc_demo_{n}.png") for n in count(1))
    figure = args.plot or next(name for name in names if args.overwrite or not name.exists())
    _outputs.check([(figure, FIGURE_SUFFIXES)], args.overwrite)
    adata = mmc.datasets.simulated_cortex(random_state=args.seed)
    n_layers = adata.obs["ground_truth"].nunique()
    print(f"Simulated cortex: {adata.n_obs:,} spots, {adata.n_vars} genes, {n_layers} layers")
    mmc.pp.spatial_pca(adata, random_state=args.seed)
    mmc.tl.cluster(adata, n_layers, random_state=args.seed)
    _summarise(adata, "mmc", "ground_truth")
    draw = partial(mmc.pl.domains, adata, truth="ground_truth", show=False)
    _outputs.write({figure: partial(_outputs.save_figure, draw)})


def cluster(args: Namespace) -> None:
    """Find the domains in one study, and save them."""
    if len(args.input) > 1 and args.use_rep == EMBEDDING:
        raise ValueError("Embeddings of separate inputs do not share axes. Leave --use-rep out.")
    check_n_clusters(args.n_clusters)
    adata = _prepare(args)
    check_n_clusters(args.n_clusters, adata.n_obs)
    shared = {
        "mask_obs": args.mask_obs,
        "spatial_key": args.spatial_key,
        "library_key": args.library_key,
        "random_state": args.seed,
        "n_jobs": args.n_jobs,
    }
    mmc.tl.cluster(
        adata,
        args.n_clusters,
        use_rep=_embed(adata, args, shared),
        method=args.method,
        key_added=args.key_added,
        **shared,
    )
    _save(adata, args, "Domain {}")


def transfer(args: Namespace) -> None:
    """Put a reference's labels on one study, and save them."""
    args.key_added = args.key_added or args.key
    if args.output and args.output.resolve() == args.reference.resolve():
        raise ValueError("The output would replace the reference. Choose another name.")
    adata = _prepare(args)
    keys = ["key", "key_added", "layer", "spatial_key", "library_key", "mask_obs", "n_jobs"]
    mmc.tl.transfer(adata, read(args.reference), **{key: getattr(args, key) for key in keys})
    _save(adata, args, "{}")


def export(args: Namespace) -> None:
    """Write the labels that a file holds for Loupe Browser."""
    _outputs.check([(args.csv, TABLE_SUFFIXES)], overwrite=True)
    adata = read(args.input)
    labels = column(adata, args.key)
    files = loupe_files(adata, args.csv, keys_of(adata, args.key, None, args.library_key)[1])
    _outputs.check([(file, TABLE_SUFFIXES) for file in files], args.overwrite)
    _outputs.write({file: partial(write_labels, names, labels) for file, names in files.items()})


def benchmark(args: Namespace) -> None:
    """Score methods on labelled sections, and print their means."""
    if bool(args.files) == args.dlpfc:
        raise ValueError("Name the files to score, or pass --dlpfc, but not both.")
    _outputs.check([(args.output, TABLE_SUFFIXES), (args.plot, FIGURE_SUFFIXES)], args.overwrite)
    sections = args.files or {
        name: mmc.datasets.dlpfc(name) for name in mmc.datasets.DLPFC_SECTIONS
    }
    options = {name: getattr(args, name) for name in ["methods", "seeds"] if getattr(args, name)}
    results = mmc.benchmark.run(
        sections, truth=args.truth, layer=args.layer, spatial_key=args.spatial_key, **options
    )
    scores = ["ari", "f1", "ami", "coherence", "seconds"]
    means = results.groupby(["method", "section"])[scores].mean().groupby("method").mean()
    print(f"Means over seeds, then over {results['section'].nunique()} section(s):")
    print(means.sort_values("ari", ascending=False).round(3).reset_index().to_string(index=False))
    draw = partial(mmc.pl.benchmark, results, show=False)
    _outputs.write(
        {
            args.output: partial(results.map(as_text).to_csv, index=False),
            args.plot: partial(_outputs.save_figure, draw),
        }
    )
    if n_failed := results["error"].count():
        raise ValueError(f"{n_failed} of {len(results)} runs failed and are not in the means.")


def _prepare(args: Namespace) -> AnnData:
    """Read the study, and fail now on what would otherwise fail only after the work."""
    if not (args.output or args.csv or args.plot):
        raise ValueError("Say where the domains should go, with -o, --csv or --plot.")
    _outputs.check(
        [(args.output, DATA_SUFFIXES), (args.csv, TABLE_SUFFIXES), (args.plot, FIGURE_SUFFIXES)],
        args.overwrite,
    )
    adata = read_study(args)
    _outputs.check([(file, TABLE_SUFFIXES) for file in _csv_files(adata, args)], args.overwrite)
    if args.truth == args.key_added:
        raise ValueError("The domains would replace --truth. Choose another --key-added.")
    if args.truth:
        column(adata, args.truth)
    if args.plot and getattr(args, "use_rep", None) != EMBEDDING:
        _require_positions(adata, args.spatial_key)
    return adata


def _require_positions(adata: AnnData, key: str, note: str = "") -> None:
    if key not in adata.obsm:
        with adding_to_errors(note):
            coordinates(adata, key)


def _csv_files(adata: AnnData, args: Namespace) -> dict[Path, pd.Series]:
    """Return a file for each section, and the one that was named if all rows can share it."""
    if args.csv is None:
        return {}
    everything = {args.csv: pd.Series(adata.obs_names)}
    if args.library_key is None:
        return everything
    files = loupe_files(adata, args.csv, args.library_key)
    return everything | files if len(args.input) == 1 and adata.obs_names.is_unique else files


def _save(adata: AnnData, args: Namespace, csv_name: str) -> None:
    _summarise(adata, args.key_added, args.truth)
    draw = partial(mmc.pl.domains, adata, args.key_added, truth=args.truth, show=False)
    labels = column(adata, args.key_added).rename_categories(csv_name.format)
    files = _csv_files(adata, args)
    everything = pd.Series(adata.obs_names)
    _outputs.write(
        {
            args.output: partial(_outputs.save_data, adata),
            **{file: partial(write_labels, barcodes, labels) for file, barcodes in files.items()},
            args.plot: partial(_outputs.save_figure, draw),
        },
        rescue=partial(write_labels, everything, labels),
    )


def _embed(adata: AnnData, args: Namespace, shared: dict[str, Any]) -> str:
    """Compute the spatial embedding, unless told not to, and return the key to cluster."""
    if args.no_spatial_pca or args.use_rep == EMBEDDING:
        has_defaults = args.layer is None and args.bandwidth is None and args.mask_var == "auto"
        if args.use_rep is None or not has_defaults:
            raise ValueError(
                "Clustering an embedding as it is needs --use-rep, and no --layer, --bandwidth "
                "or --mask-var."
            )
        return args.use_rep
    use_rep = args.use_rep
    if use_rep is None and (use_rep := stand_in_for_genes(adata, args.layer)):
        print(f"The input has no genes, so starting from obsm[{use_rep!r}]")
    note = "For data with no positions, pass --use-rep KEY --no-spatial-pca."
    _require_positions(adata, args.spatial_key, note)
    bandwidth: Any = "auto" if args.bandwidth is None else args.bandwidth
    options = {"layer": args.layer, "use_rep": use_rep, "mask_var": args.mask_var}
    mmc.pp.spatial_pca(adata, bandwidth=bandwidth, **options, **shared)
    return EMBEDDING


def _summarise(adata: AnnData, key: str, truth: str | None) -> None:
    print(f"Found {adata.obs[key].nunique()} domains in {adata.obs[key].count():,} spots")
    if truth:
        scores = {"ARI": mmc.metrics.ari, "F1": mmc.metrics.f1, "AMI": mmc.metrics.ami}
        pair = adata.obs[truth], adata.obs[key]
        print(*(f"{name} {score(*pair):.3f}" for name, score in scores.items()), sep="  ")
