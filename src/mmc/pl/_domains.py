"""Domains on the tissue."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mmc import _anndata, metrics
from mmc.pl._colors import MISSING, domain_colors, matched_colors, spot_colors
from mmc.pl._figure import Drawn, GivenAxes, finish, legend, panels
from mmc.pl._order import anatomical_order
from mmc.pl._tissue import Section, panel_size, sections_of


def domains(
    adata: _anndata.Container,
    key: str = "mmc",
    *,
    truth: str | None = None,
    image: bool = True,
    size: float = 1.0,
    spatial_key: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
    ax: GivenAxes = None,
    show: bool | None = None,
) -> Drawn:
    """Draw the domains on the tissue, with a panel for each section.

    Where the domains form layers, the legend lists them in that order. Colours come from
    ``uns[key + "_colors"]``, which is filled in if it is missing.

    Parameters
    ----------
    adata
        An AnnData or a SpatialData.
    key
        The result of :func:`mmc.tl.cluster`, or any other column of labels in ``obs``.
    truth
        A column of true labels, drawn beside the domains in matching colours. The title gives
        ARI and F1. Spots with no label are grey and are not scored.
    image
        Whether to draw the section's image in ``uns["spatial"]``, if it has one.
    size
        The size of the spots, relative to one at which they almost touch.
    spatial_key, library_key
        The coordinates in ``obsm`` and the sections in ``obs``. By default, those that
        :func:`mmc.tl.cluster` was given.
    table_key
        The table of a SpatialData that has several.
    ax
        Axes to draw on, one for each panel.
    show
        Whether to show the figure. By default it is shown unless `ax` is given or
        ``scanpy.settings.autoshow`` is off.

    Returns
    -------
    The axes (a list, if there are several), or None if the figure was shown.
    """
    adata = _anndata.table(adata, table_key)
    labels = _anndata.column(adata, key)
    classes = None if truth is None else _anndata.column(adata, truth)
    sections = sections_of(adata, key, spatial_key, library_key, image)
    n_maps, n_columns = (1, 3) if classes is None else (2, 2)
    longest = max(
        (len(str(name)) for c in [labels, classes] if c is not None for name in c.categories),
        default=0,
    )
    inches = panel_size(sections, legend_inches=0.6 + 0.06 * longest)
    axes = panels(ax, inches, n_maps * len(sections), n_columns)

    colors = domain_colors(adata, key, len(labels.categories))
    titles = [key + _scores(classes, labels, section) for section in sections]
    _draw_labels(axes[::n_maps], sections, labels, colors, titles, size)
    if classes is not None:
        colors = matched_colors(classes, labels, colors)
        _draw_labels(axes[1::2], sections, classes, colors, [str(truth)] * len(sections), size)
    return finish(axes, show, ax)


def _scores(classes: pd.Categorical | None, labels: pd.Categorical, section: Section) -> str:
    if classes is None or classes[section.rows].isna().all():
        return ""
    pair = classes[section.rows], labels[section.rows]
    return f" (ARI {metrics.ari(*pair):.2f}, F1 {metrics.f1(*pair):.2f})"


def _draw_labels(
    axes: list[Axes],
    sections: list[Section],
    labels: pd.Categorical,
    colors: list[str],
    titles: list[str],
    size: float,
) -> None:
    rgba, order = spot_colors(labels, colors), anatomical_order(labels, sections)
    for ax, section, title in zip(axes, sections, titles, strict=True):
        section.draw(ax, rgba, title, size)
        present = set(pd.unique(labels.codes[section.rows]))
        entries = [(str(labels.categories[i]), colors[i]) for i in order if i in present]
        entries += [("no label", MISSING)] * (-1 in present)
        legend(
            ax,
            [Line2D([], [], marker="o", linestyle="", color=color) for _, color in entries],
            [name for name, _ in entries],
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            handletextpad=0.1,
            borderaxespad=0,
            columnspacing=0.5,
        )
