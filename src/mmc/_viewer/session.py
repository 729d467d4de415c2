"""What each action in a notebook's viewer does to the object."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc import tl
from mmc._anndata.colors import write_colors
from mmc._anndata.columns import column
from mmc._anndata.containers import make_writable
from mmc._anndata.marks import Marking
from mmc._anndata.matrices import EMBEDDING, read_embedding
from mmc._anndata.stored import drop_labels, has_hierarchy, result_record
from mmc._inputs.palette import colors_of
from mmc._runtime.blocks import take_rows
from mmc._runtime.warn import noting_warnings, warnings_so_far
from mmc._tissue.space import evenly_spaced
from mmc._viewer.genes import MarkerSource
from mmc._viewer.scene import Scene

_ROWS_OF_STAND_IN = 400


class Session:
    """The object holds all state, so that a script gets the same result from it."""

    def __init__(
        self, scene: Scene, key: str | None, marking: Marking, source: MarkerSource
    ) -> None:
        self.scene, self.marking, self.source = scene, marking, source
        self.adata, self.shown, self.keeps = scene.tissue.adata, key, marking.correct is not None

    def warm_up(self) -> None:
        """Annotate a stand-in, so that the first stroke does not wait for compiled code to load."""
        options = self.marking.options
        keys = [options.get("use_rep", EMBEDDING), self.scene.tissue.spatial_key]
        with suppress(KeyError, ValueError), warnings.catch_warnings(action="ignore"):
            rows = self.scene.rows[evenly_spaced(len(self.scene.rows), _ROWS_OF_STAND_IN)]
            X, xy = (take_rows(read_embedding(self.adata, key), rows) for key in keys)
            stand_in = AnnData(obsm={EMBEDDING: X, "spatial": xy})
            stand_in.obs["marks"] = pd.Categorical.from_codes(
                np.arange(len(rows)) % 3 - 1, ["a", "b"]
            )
            tl.annotate(stand_in, "marks")

    def result(self, message: str = "") -> dict[str, Any]:
        levels, key = None, self.marking.correct
        if key and has_hierarchy(self.adata, key):
            record = result_record(self.adata, key)
            most = len(record["hierarchy"]["domains"])
            levels = {"now": int(record["n_clusters"]), "most": most}
        result = self.scene.result(self.shown, self.marking.marks, self.keeps)
        return result | {"levels": levels, "message": message}

    def genes(self) -> list[dict[str, Any]]:
        with suppress(KeyError, ValueError):  # there are no genes, or too few domains
            if self.shown:
                return self.source.maps(self.scene, self.source.markers(self.scene, self.shown))
        return []

    @noting_warnings
    def answer(self, action: Mapping[str, Any]) -> dict[str, Any]:
        """Carry an action out. Errors and warnings go to the viewer, since no cell shows them."""
        try:
            match action:
                case {"type": "mark", "changes": changes}:
                    self._mark(changes)
                case {"type": "rename", "old": old, "name": name}:
                    self._rename(old, name)
                case {"type": "level", "count": count}:
                    self._cut(count)
                case {"type": "keep", "keeps": keeps}:
                    self.keeps = keeps
                case _:
                    return self.result()
            message = self._annotate()
        except (KeyError, ValueError) as error:
            message = str(error.args[0])
        except Exception as error:  # with no answer, the viewer would wait for ever
            message = f"That failed: {error!r}"
        return self.result(" ".join([*warnings_so_far(), message]))

    def _marks(self) -> pd.Categorical:
        if self.marking.marks not in self.adata.obs.columns:
            return pd.Categorical.from_codes(np.full(self.adata.n_obs, -1), pd.Index([], object))
        return column(self.adata, self.marking.marks).rename_categories(str)

    def _mark(self, changes: list[Mapping[str, Any]]) -> None:
        marks, key = self._marks(), self.marking.marks
        colors = colors_of(self.adata, key) if len(marks.categories) else {}
        for change in changes:
            if (name := change["name"]) is not None and name not in marks.categories:
                marks, colors[name] = marks.add_categories([name]), change["color"]
            marks[self.scene.rows[change["spots"]]] = name
        marks = marks.remove_unused_categories()
        make_writable(self.adata)
        self.adata.obs[key] = marks
        write_colors(self.adata, key, list(marks.categories), colors)

    def _rename(self, old: str, name: str) -> None:
        for key in (self.marking.correct, self.marking.marks):
            is_there = key is not None and key in self.adata.obs.columns
            if key and is_there and old in column(self.adata, key).categories.astype(str):
                tl.rename(self.adata, {old: name}, key=key)

    def _cut(self, count: int) -> None:
        key = str(self.marking.correct)
        shared = self._marks().categories.intersection(column(self.adata, key).categories)
        if numbers := [name for name in shared if name.isdigit()]:
            raise ValueError(
                f"Some marks are called {numbers[0]}, and at another level that number is other "
                "tissue. Give the marked domains names first."
            )
        tl.cut(self.adata, count, key=key)

    def _annotate(self) -> str:
        marks, key, correct, options = self.marking
        correct, n_classes = correct if self.keeps else None, len(self._marks().dropna().unique())
        if n_classes < (1 if correct else 2):
            drop_labels(self.adata, key)
            self.shown = self.marking.correct
            return "Mark a second class to see a result." * n_classes
        tl.annotate(self.adata, marks, key_added=key, correct=correct, **options)
        self.shown = key
        return f"The marks are in obs[{marks!r}], and their result is in obs[{key!r}]."
