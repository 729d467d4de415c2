"""A column of labels on the tissue, with its legend."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from mmc.pl._colors import MISSING_COLOR
from mmc.pl._drawn_sections import DrawnSection
from mmc.pl._figure import draw_legend, top_right_panel
from mmc.pl._tissue_view import RIGHT_MARGIN, TissueView


class LabelMap(NamedTuple):
    """A column of labels, their colours, the codes to list, and the name of the grey rest."""

    labels: pd.Categorical
    colors: list[str]
    order: list[int]
    rest: str = "no label"

    @classmethod
    def of_groups(cls, labels: pd.Categorical, colors: list[str], groups: list[str]) -> Self:
        """Colour and list those of `groups` that the column has, and leave the rest grey."""
        names = [str(name) for name in labels.categories]
        codes = [names.index(name) for name in groups if name in names]
        greyed = [color if code in codes else MISSING_COLOR for code, color in enumerate(colors)]
        return cls(labels, greyed, codes, rest="")

    def legend_inches(self) -> float:
        longest = max((len(str(name)) for name in self.labels.categories), default=0)
        return max(0.9, (0.4 + 0.07 * longest) * (1 + len(self.order) // 16))

    def draw(self, axes: list[Axes], sections: list[DrawnSection], view: TissueView) -> None:
        """Draw each section in its panel, and one legend for all."""
        labels = self.labels
        present = set(np.unique(labels.codes[np.concatenate([s.rows for s in sections])]))
        listed = {code: self.colors[code] for code in self.order if code in present}
        rgba = to_rgba_array([*self.colors, MISSING_COLOR])  # a missing label has code -1
        for ax, section in zip(axes, sections, strict=True):
            view.draw(ax, section, rgba[labels.codes[section.rows]])
            view.draw_overlays(ax, section, labels, listed)
        if view.has_legend:
            entries = [(str(labels.categories[code]), color) for code, color in listed.items()]
            entries += [(self.rest, MISSING_COLOR)] * bool(self.rest and -1 in present)
            beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "borderaxespad": 0.2}
            inside = {"loc": view.legend_loc, "frameon": True}
            style: Any = {"handletextpad": 0.1, "columnspacing": 0.5}
            style |= beside if view.legend_loc == RIGHT_MARGIN else inside
            dots = [Line2D([], [], marker="o", linestyle="", color=color) for _, color in entries]
            draw_legend(top_right_panel(axes), dots, [name for name, _ in entries], **style)
