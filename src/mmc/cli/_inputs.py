"""Several inputs as one study."""

import os
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

from mmc._anndata.columns import column
from mmc._anndata.containers import adding_to_errors, repeated_names_allowed
from mmc._anndata.positions import region_key, section_names
from mmc._anndata.rows import off_tissue
from mmc._anndata.slides import slides_of
from mmc._inputs.counts import read_counts
from mmc._runtime.blocks import take_rows
from mmc._runtime.checks import listing
from mmc.io._folders import distinctive_names
from mmc.io._read import read, require_file


def read_study(
    paths: list[Path], library_key: str | None, layer: str | None, mask_obs: str | None
) -> tuple[ad.AnnData, str | None]:
    """Read one input, or join several on their shared genes. Also return the sections' column."""
    if len(paths) == 1:
        return read(paths[0]), library_key
    for path in paths:
        require_file(path)
    parts = dict(zip(_names(paths), map(read, paths), strict=True))
    slides, has_glass = {}, any("in_tissue" in part.obs for part in parts.values())
    for name, part in parts.items():
        parts[name] = part = _with_counts_in_x(part) if layer is None else part
        if mask_obs not in (None, "auto"):
            with adding_to_errors(f"This is in {name}."):
                column(part, str(mask_obs))
        if has_glass:  # joining keeps only the columns that all inputs have
            part.obs["in_tissue"] = (~off_tissue(part)).astype(int)
        own_key = library_key if library_key in part.obs.columns else region_key(part)
        own = section_names(part, own_key)
        is_one = len(own.categories) == 1
        sections = [name if is_one else f"{name}_{section}" for section in own.categories]
        part.obs[library_key or "section"] = own.rename_categories(sections).astype(str)
        images = slides_of(part)
        for old, new in zip(own.categories, sections, strict=True):
            only = next(iter(images.values())) if is_one and len(images) == 1 else None
            if slide := images.get(str(old), only):
                slides[new] = slide
        part.var_names_make_unique()
    with repeated_names_allowed():
        study = ad.concat(parts, index_unique="-", merge="same")
    if not study.n_vars:
        # Embeddings that were made apart do not share axes, so they cannot stand in.
        examples = "; ".join(f"{name}: {listing(p.var_names[:3])}" for name, p in parts.items())
        raise ValueError(f"The inputs share no genes. Theirs are named like this. {examples}.")
    if study.n_vars < max(part.n_vars for part in parts.values()):
        print(f"Using the {study.n_vars:,} genes that all inputs share")
    library_key = library_key or "section"
    study.obs[library_key] = pd.Categorical(
        study.obs[library_key], pd.unique(study.obs[library_key])
    )
    if slides:
        study.uns["spatial"] = slides
    return study, library_key


def _with_counts_in_x(adata: ad.AnnData) -> ad.AnnData:
    """Inputs may each keep their counts in another place, which joining them would lose."""
    if not adata.n_vars or adata.X is None:
        return adata
    counts = read_counts(adata, None)
    if counts.name == "X":
        return adata
    X = take_rows(counts.X, np.arange(adata.n_obs))
    with repeated_names_allowed():
        return ad.AnnData(X, obs=adata.obs, var=counts.var, uns=adata.uns, obsm=dict(adata.obsm))


def _names(paths: list[Path]) -> list[str]:
    """Name inputs after their files, with as many folders as it takes to tell them apart."""
    wholes = [Path(os.path.normpath(path.absolute())) for path in paths]
    for parts in (
        [distinctive_names(path) for path in wholes],
        [path.parts[1:] for path in wholes],
    ):
        for count in range(1, max(map(len, parts)) + 1):
            if len(set(names := ["_".join(part[-count:]) for part in parts])) == len(paths):
                return names
    raise ValueError("Two inputs have the same name. Give each section once.")
