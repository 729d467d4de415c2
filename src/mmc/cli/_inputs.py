"""Several inputs as one study."""

from collections.abc import Mapping
from pathlib import Path

import anndata as ad
import pandas as pd

from mmc import _anndata
from mmc._runtime.checks import listing
from mmc.datasets._files import read, require_file

_GENERIC_NAMES = {"outs", "tables", "table", "binned_outputs"}


def read_study(paths: list[Path], library_key: str | None) -> tuple[ad.AnnData, str | None]:
    """Read one input, or join several on their shared genes. Also return the sections' column."""
    if len(paths) == 1:
        return read(paths[0]), library_key
    for path in paths:
        require_file(path)
    parts = dict(zip(_names(paths), map(read, paths), strict=True))
    slides = {}
    for name, part in parts.items():
        own_key = library_key if library_key in part.obs.columns else _anndata.region_key(part)
        own = _anndata.section_names(part, own_key)
        is_one = len(own.categories) == 1
        sections = [name if is_one else f"{name}_{section}" for section in own.categories]
        part.obs[library_key or "section"] = own.rename_categories(sections).astype(str)
        images = part.uns.get("spatial")
        if isinstance(images, Mapping):
            for old, new in zip(own.categories, sections, strict=True):
                if slide := (
                    next(iter(images.values())) if is_one and len(images) == 1 else images.get(old)
                ):
                    slides[new] = slide
        part.var_names_make_unique()
    with _anndata.repeated_names_allowed():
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


def _names(paths: list[Path]) -> list[str]:
    """Name inputs after their files, with as many folders as it takes to tell them apart."""
    wholes = [path.absolute() for path in paths]
    parts = [
        [name for name in (*path.parent.parts[1:], path.stem) if name not in _GENERIC_NAMES]
        for path in wholes
    ]
    for count in range(1, max(map(len, parts)) + 1):
        if len(set(names := ["_".join(part[-count:]) for part in parts])) == len(paths):
            return names
    raise ValueError("Two inputs have the same name. Give each section once.")
