"""Space Ranger's images and scale factors, laid out as squidpy expects them."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from mmc._anndata.slides import as_8_bit
from mmc.io._content import open_bytes, read_text, reading
from mmc.io._folders import find


def read_slide(folder: Path) -> dict[str, Any]:
    """Return the entry of `uns["spatial"]`, with whatever the folder has."""
    images = {
        resolution: read_image(file)
        for resolution in ["hires", "lowres"]
        if (file := find(folder, f"tissue_{resolution}_image.png"))
    }
    file = find(folder, "scalefactors_json.json")
    return {"images": images, "scalefactors": _read_scale_factors(file) if file else {}}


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
