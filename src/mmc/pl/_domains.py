"""Domains on the tissue."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from mmc import metrics
from mmc._anndata.columns import column
from mmc._anndata.containers import Container, table_of
from mmc._inputs.labelled import Units, chosen_codes
from mmc._inputs.measurements import measurement
from mmc.pl._colors import MISSING_COLOR, domain_colors, matched_colors
from mmc.pl._drawn_sections import DrawnSection, Names, drawn_sections
from mmc.pl._figure import FigureOutput, GivenAxes, PlotResult, Save, draw_legend
from mmc.pl._layer_order import listing_order
from mmc.pl._tissue_view import RIGHT_MARGIN, Crop, Flip, TissueView, panel_titles
from mmc.pl._value_maps import ValueMap, color_scale_for, draw_value_maps


class _LabelMap(NamedTuple):
    """A column of labels, their colours, the domains to show, and the name of the grey rest."""

    labels: pd.Categorical
    colors: list[str]
    order: list[int]
    rest: str = "no label"


def domains(
    adata: Container,
    key: str = "mmc",
    *,
    truth: str | None = None,
    groups: Names = None,
    palette: Any = None,
    alpha: float | None = None,
    outline: bool = False,
    legend_loc: str | None = "right margin",
    cmap: str | None = None,
    layer: str | None = None,
    gene_symbols: str | None = None,
    title: Names = None,
    ncols: int | None = None,
    library_id: Names = None,
    crop: Crop = None,
    flip: Flip = None,
    scale_bar: bool | float | None = None,
    microns_per_unit: Units = None,
    image: bool = True,
    size: float = 1.0,
    spatial_key: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
    ax: GivenAxes = None,
    show: bool | None = None,
    save: Save = None,
    dpi: float | None = None,
) -> PlotResult:
    """Draw the domains on the tissue, with a panel for each section and one legend.

    Where the domains form layers, the legend lists them in that order, unless you have ordered
    the categories yourself.

    Parameters
    ----------
    adata
        An AnnData or a SpatialData.
    key
        The result of :func:`mmc.tl.cluster`, or any other column of labels in ``obs``. A column
        of measurements, or a gene, is drawn on a colour scale that ends at its 99.5th percentile.
        Spots in which it was not measured are grey.
    truth
        A column of true labels, drawn beside the domains in matching colours. The title gives
        ARI and F1. Spots with no label are grey and are not scored.
    groups
        The domains to colour. The others are grey.
    palette
        A list of colours, a dict from domains to colours, or a colour map or its name. As in
        scanpy it is stored in ``uns[key + "_colors"]``. By default those colours are used, and
        if there are none, ones that suit red-green colour blindness are stored.
    alpha
        The opacity of the spots. By default 1; with `outline`, 0 on an image and otherwise 0.3.
    outline
        Whether to draw a line around each domain, so that the image stays visible.
    legend_loc
        ``"right margin"``, ``"on data"``, None, or one of Matplotlib's, such as ``"lower left"``.
    cmap
        The name of a Matplotlib colour map, for a measurement or a gene.
    layer, gene_symbols
        For a gene: the layer to read in place of `X`, and a column of ``var`` that names it.
    title
        A text in place of `key`, or a list with the whole title of each panel.
    ncols
        The number of panels in a row.
    library_id
        The sections to draw, in this order. By default, all.
    crop
        ``(x_min, x_max, y_min, y_max)``, in the unit of the positions.
    flip
        ``"x"``, ``"y"`` or ``"xy"``: the axes to mirror. Without it, y points down.
    scale_bar
        A length in µm, True for a round one, or False. By default, True if the unit is known.
    microns_per_unit
        The unit of the positions, or a dict of them by section. It is known for Visium, Visium HD,
        and folders of Xenium and MERSCOPE that :func:`mmc.io.read` has read.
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
    save
        A file to save the figure in. True, or an ending such as ``"_a.pdf"``, is added to the
        plot's name in ``scanpy.settings.figdir``.
    dpi
        The resolution of that file: by default Matplotlib's ``savefig.dpi`` if set, or else 300.

    Returns
    -------
    The axes (a list, if there are several), or None if the figure was shown.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> mmc.pp.spatial_pca(adata)
    >>> mmc.tl.cluster(adata, 4)
    >>> ax = mmc.pl.domains(adata, legend_loc="on data", save="domains.pdf", show=False)
    >>> sorted(text.get_text() for text in ax.texts)
    ['0', '1', '2', '3']
    """
    adata, output = table_of(adata, table_key), FigureOutput("domains", ax, show, save, dpi)
    view = TissueView(size, alpha, outline, legend_loc, crop, flip, scale_bar, microns_per_unit)
    if (values := measurement(adata, key, layer, gene_symbols, library_key)) is not None:
        if truth is not None or groups is not None or palette is not None or outline:
            raise ValueError(
                f"{key!r} is a measurement, so it has no domains for `truth`, `groups`, `palette` "
                "or `outline`. Leave those out."
            )
        sections = drawn_sections(adata, None, spatial_key, library_key, image, library_id)
        scale = color_scale_for(key, values[np.concatenate([s.rows for s in sections])], cmap)
        axes = draw_value_maps(
            output, sections, [ValueMap(key, values, [])], scale, view, title, ncols
        )
        return output.finish(*axes)
    labels = column(adata, key)
    classes = None if truth is None else column(adata, truth)
    wanted = chosen_codes(groups, labels)
    sections = drawn_sections(adata, key, spatial_key, library_key, image, library_id)
    shown, subjects = view.crop_sections(sections), []
    for section in sections:
        subjects.append((section, key + _scores_in_title(classes, labels, section), True))
        subjects += [(section, str(truth), False)] * (truth is not None)
    titles = panel_titles(title, subjects)

    colors = domain_colors(adata, key, palette)
    if groups is None:
        maps = [_LabelMap(labels, colors, listing_order(adata, key, sections, view.directions))]
    else:
        greyed = [color if code in wanted else MISSING_COLOR for code, color in enumerate(colors)]
        maps = [_LabelMap(labels, greyed, wanted, rest="")]
    if truth is not None and classes is not None:
        order = listing_order(adata, truth, sections, view.directions)
        maps.append(_LabelMap(classes, matched_colors(classes, labels, colors), order))
    ncols = (3 if truth is None else 2) if ncols is None else ncols
    legend_inches = sum(map(_legend_inches, maps)) if legend_loc == RIGHT_MARGIN else 0
    inches = view.panel_size(shown, legend_inches / max(1, min(ncols, len(subjects))))
    axes = output.panels(inches, len(subjects), ncols)
    for number, drawn in enumerate(maps):
        _draw_label_map(axes[number :: len(maps)], shown, drawn, view)
    for axis, heading in zip(axes, titles, strict=True):
        axis.set_title(**heading)
    return output.finish(*axes)


def _scores_in_title(
    classes: pd.Categorical | None, labels: pd.Categorical, section: DrawnSection
) -> str:
    if classes is None or classes[section.rows].isna().all():
        return ""
    pair = classes[section.rows], labels[section.rows]
    return f" (ARI {metrics.ari(*pair):.2f}, F1 {metrics.f1(*pair):.2f})"


def _legend_inches(drawn: _LabelMap) -> float:
    longest = max((len(str(name)) for name in drawn.labels.categories), default=0)
    return max(0.9, (0.4 + 0.07 * longest) * (1 + len(drawn.order) // 16))


def _draw_label_map(
    axes: list[Axes], sections: list[DrawnSection], drawn: _LabelMap, view: TissueView
) -> None:
    labels, colors = drawn.labels, drawn.colors
    present = set(np.unique(labels.codes[np.concatenate([s.rows for s in sections])]))
    names = {code: str(labels.categories[code]) for code in drawn.order if code in present}
    rgba = to_rgba_array([*colors, MISSING_COLOR])  # a missing label has code -1
    for ax, section in zip(axes, sections, strict=True):
        view.draw(ax, section, rgba[labels.codes[section.rows]])
        view.draw_overlays(ax, section, labels, {code: colors[code] for code in names})
    if view.has_legend:
        entries = [(name, colors[code]) for code, name in names.items()]
        entries += [(drawn.rest, MISSING_COLOR)] * bool(drawn.rest and -1 in present)
        # The panel at the end of the first row holds the legend of all.
        holder = max(axes, key=lambda ax: tuple(ax.get_position(original=True).p1.round(3)))
        beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "borderaxespad": 0.2}
        inside = {"loc": view.legend_loc, "frameon": True}
        style: Any = {"handletextpad": 0.1, "columnspacing": 0.5}
        style |= beside if view.legend_loc == RIGHT_MARGIN else inside
        dots = [Line2D([], [], marker="o", linestyle="", color=color) for _, color in entries]
        texts = [name for name, _ in entries]
        draw_legend(holder, dots, texts, **style)
