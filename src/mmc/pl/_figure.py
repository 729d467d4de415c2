"""Scanpy's conventions for `ax`, `show` and `save`."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import scanpy as sc
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import FigureBase
from matplotlib.legend import Legend

from mmc._runtime.checks import check_integer, check_positive, listing

GivenAxes = Axes | Sequence[Axes] | None
Drawn = Axes | list[Axes] | None
Save = str | PathLike[str] | bool | None

# For any text that holds a user's name: matplotlib would read "$5-$10" as a formula.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
_LEGEND_ROWS = 15
_PRINT_DPI = 300


def panels(
    ax: GivenAxes, size: tuple[float, float], n_panels: int = 1, n_columns: int = 4
) -> list[Axes]:
    """Return the user's axes, or those of a new figure with panels of `size` inches."""
    check_integer("ncols", n_columns, 1)
    if ax is not None:
        axes = list(np.ravel(np.array(ax, dtype=object)))
        if len(axes) != n_panels:
            raise ValueError(
                f"This plot has {n_panels} panels, but `ax` holds {len(axes)}. "
                f"Pass {n_panels} axes, or leave `ax` out."
            )
        return axes
    n_columns = min(n_columns, n_panels)
    n_rows = -(-n_panels // n_columns)
    figure = plt.figure(figsize=(size[0] * n_columns, size[1] * n_rows), layout="compressed")
    return [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(n_panels)]


def legend(
    holder: Axes | FigureBase, handles: Sequence[Any], names: Sequence[str], **options: Any
) -> Legend:
    """Draw a legend whose names stay as they are typed, even those that start with `_`."""
    style: Any = {
        "frameon": False,
        "fontsize": "small",
        "ncols": max(1, -(-len(names) // _LEGEND_ROWS)),
    }
    drawn = holder.legend(handles, ["name"] * len(names), **style | options)
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set(text=name, **AS_TYPED)
    drawn.get_title().set(**AS_TYPED)
    return drawn


def finish(
    axes: list[Axes], show: bool | None, given: GivenAxes, file: Path | None, dpi: float | None
) -> Drawn:
    """Save the figure if there is a `file`, then show it or return its axes."""
    if file is not None:
        file.parent.mkdir(parents=True, exist_ok=True)
        usual = plt.rcParams["savefig.dpi"]
        figure: Any = axes[0].figure.figure  # the whole one, if the axes are in a subfigure
        # Journals refuse the Type 3 fonts that matplotlib embeds by default.
        with plt.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            resolution = dpi or (_PRINT_DPI if usual == "figure" else usual)
            figure.savefig(file, dpi=resolution, bbox_inches="tight")
    if show or (show is None and given is None and sc.settings.autoshow):
        plt.show()
        return None
    return axes[0] if len(axes) == 1 else axes


def file_for(save: Save, plot: str, dpi: float | None) -> Path | None:
    """Return the file that `save` means: a path, or as in scanpy True or the end of a name."""
    check_positive("dpi", dpi, None)
    if save is None or save is False:
        return None
    formats = [f".{name}" for name in FigureCanvasBase.get_supported_filetypes()]
    if save is True or (
        isinstance(save, str) and save.startswith(("_", ".")) and Path(save).name == save
    ):
        save = Path(sc.settings.figdir) / f"{plot}{'' if save is True else save}"
    file = Path(save).expanduser()
    if not file.suffix:
        return file.with_suffix(f".{sc.settings.file_format_figs}")
    if file.suffix.lower() not in formats:
        raise ValueError(f"`save` is {str(save)!r}, which must end in one of {listing(formats)}.")
    return file
