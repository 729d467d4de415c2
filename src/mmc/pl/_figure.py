"""Scanpy's conventions for `ax` and `show`."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import scanpy as sc
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.legend import Legend

GivenAxes = Axes | Sequence[Axes] | None
Drawn = Axes | list[Axes] | None

# For any text that holds a user's name: matplotlib would read "$5-$10" as a formula.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
_LEGEND_ROWS = 15


def panels(
    ax: GivenAxes, size: tuple[float, float], n_panels: int = 1, n_columns: int = 4
) -> list[Axes]:
    """Return the user's axes, or those of a new figure with panels of `size` inches."""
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


def finish(axes: list[Axes], show: bool | None, given: GivenAxes) -> Drawn:
    """Show the figure, or return its axes."""
    if show or (show is None and given is None and sc.settings.autoshow):
        plt.show()
        return None
    return axes[0] if len(axes) == 1 else axes
