"""Space Ranger's images and scale factors, laid out as squidpy expects them."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

from mmc._anndata.genes import control_probes
from mmc._anndata.slides import as_8_bit, slide_key
from mmc.io._content import open_bytes, read_text, reading

SLIDE_ROLES = ("hires", "lowres", "scale_factors")


def read_slide(files: Mapping[str, Path | None]) -> dict[str, Any]:
    """Return the entry of `uns["spatial"]`, with whichever of the `SLIDE_ROLES` have a file."""
    images = {role: read_image(file) for role in ("hires", "lowres") if (file := files.get(role))}
    file = files.get("scale_factors")
    return {"images": images, "scalefactors": _read_scale_factors(file) if file else {}}


def add_bare_slides(adata: AnnData, names: Iterable[str], microns: float | None) -> AnnData:
    """Note the name and unit of sections that have no image, and mark the control probes."""
    factors = {"tissue_hires_scalef": 1.0} | ({"microns_per_pixel": microns} if microns else {})
    # scanpy.pl.spatial demands an image of every slide, so each gets one clear pixel.
    adata.uns["spatial"] = {
        slide_key(name): {
            "images": {"hires": np.zeros((1, 1, 4), np.uint8)},
            "scalefactors": dict(factors),
        }
        for name in names
    }
    adata.var["control"] = control_probes(adata.var)
    return adata


def read_image(path: Path) -> np.ndarray:
    """Return 8-bit RGB."""
    from PIL import Image

    with reading(path, "an image"), open_bytes(path) as file, Image.open(file) as image:
        if image.mode.startswith("I"):  # Pillow would clip 16 bits to 8, which leaves only white
            return np.dstack([as_8_bit(np.array(image))] * 3)
        return np.array(image.convert("RGB"))


def _read_scale_factors(path: Path) -> dict[str, float]:
    text = read_text(path)
    try:
        return {k: float(v) for k, v in dict(json.loads(text)).items() if v is not None}
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is not a JSON object of numbers ({error}). "
            "Restore it, or remove it to go without the image."
        ) from None
