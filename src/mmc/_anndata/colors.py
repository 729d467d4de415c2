"""The colours of a column's categories, which scanpy keeps in `uns[key + "_colors"]`."""

from collections.abc import Collection, Mapping, Sequence
from itertools import cycle

from anndata import AnnData

from mmc._anndata.columns import label_column
from mmc._anndata.containers import read_uns

# After the first five, each is the colour farthest (CIEDE2000) from all before it, from white and
# from grey, in the worst of normal vision, deuteranopia and protanopia. So any start of it is good.
_PALETTE = (
    *("#0072b2", "#e69f00", "#661133", "#66ccee", "#117744", "#cc7788", "#aaeeaa", "#112288"),
    *("#553300", "#8888ff", "#00bbaa", "#115555", "#668800", "#dd8866", "#cc1177", "#ffdd44"),
    *("#0099aa", "#aabb99", "#994411", "#333355", "#cc4455", "#886688", "#ff99bb", "#bbcc66"),
    *("#335533", "#bb88cc", "#6633aa", "#11eeee", "#559988", "#6666ee", "#ff3377", "#990022"),
)


def colors_by_name(adata: AnnData, key: str) -> dict[str, str]:
    """Return each category's colour, or nothing if they have none yet."""
    names, stored = label_column(adata, key).categories, read_uns(adata, f"{key}_colors", ())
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
    """Give `names` their `kept` colours, or else unused ones."""
    if all(kept.get(name) for name in names):
        adata.uns[f"{key}_colors"] = [kept[name] for name in names]
        return
    used = {color for color in (*kept.values(), *reserved) if color}
    spare = cycle(spare_colors(len(used) + sum(not kept.get(name) for name in names), used))
    adata.uns[f"{key}_colors"] = [kept.get(name) or next(spare) for name in names]


def spare_colors(n_colors: int, used: Collection[str] = ()) -> list[str]:
    """Return a palette that suits `n_colors` in all, less those that are `used`."""
    colors = list(_PALETTE)
    if n_colors <= len(colors) and not used:  # which spares importing Matplotlib
        return colors
    from matplotlib.colors import to_hex

    if n_colors > len(colors):
        from scanpy.plotting import palettes

        colors += [to_hex(color) for color in palettes.default_102]
    taken = {to_hex(color) for color in used}
    return [color for color in colors if color not in taken] or colors
