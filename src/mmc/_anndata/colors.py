"""The colours of a column's categories, which scanpy keeps in `uns[key + "_colors"]`."""

from collections.abc import Collection, Mapping, Sequence
from itertools import cycle

from anndata import AnnData

from mmc._anndata.columns import column
from mmc._anndata.containers import in_uns


def colors_by_name(adata: AnnData, key: str) -> dict[str, str]:
    """Return each category's colour, or nothing if they have none yet."""
    names, stored = column(adata, key).categories, in_uns(adata, f"{key}_colors", ())
    if len(stored) < len(names):
        return {}
    from matplotlib.colors import to_hex

    colors = (color if isinstance(color, str) else to_hex(color) for color in stored)
    return {str(name): str(color) for name, color in zip(names, colors, strict=False)}


def write_colors(
    adata: AnnData,
    key: str,
    names: Sequence[str],
    kept: Mapping[str, str],
    reserved: Collection[str] = (),
) -> None:
    """Give `names` their `kept` colours or else unused ones. With none in use, plots choose."""
    adata.uns.pop(f"{key}_colors", None)
    if used := {color for color in (*kept.values(), *reserved) if color}:
        spare = cycle(spare_colors(len(used) + sum(not kept.get(name) for name in names), used))
        adata.uns[f"{key}_colors"] = [kept.get(name) or next(spare) for name in names]


def spare_colors(n_colors: int, used: Collection[str] = ()) -> list[str]:
    """Return a palette that suits `n_colors` in all, less those that are `used`."""
    from matplotlib.colors import to_hex
    from scanpy.plotting import palettes

    for palette in [palettes.default_20, palettes.default_28, palettes.default_102]:
        if len(palette) >= n_colors:
            break
    colors, taken = [to_hex(color) for color in palette], {to_hex(color) for color in used}
    return [color for color in colors if color not in taken] or colors
