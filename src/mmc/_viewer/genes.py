"""The markers of the domains that are shown, and their values in each spot."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmc import tl
from mmc._inputs.counts import read_counts
from mmc._runtime.blocks import map_rows
from mmc._tissue.gene_panels import gene_columns
from mmc._viewer.scene import Scene, pack_shades

_LISTED, _DRAWN = 8, 3
# So that a report of a million cells can be sent by e-mail.
_MOST_BYTES = 8_000_000
_AT_ONCE = 32


class MarkerSource(NamedTuple):
    """Where the counts and the names of genes are."""

    layer: str | None
    gene_symbols: str | None

    def markers(self, scene: Scene, key: str) -> pd.DataFrame:
        """Return each domain's best genes, but none that is lower there than elsewhere."""
        keys: Any = {"library_key": scene.tissue.library_key, **self._asdict()}
        table = tl.markers(scene.tissue.adata, key, n_genes=_LISTED, **keys)
        return table.loc[table["score"] > 0, ["domain", "gene"]].astype(str)

    def maps(self, scene: Scene, markers: pd.DataFrame) -> list[dict[str, Any]]:
        """Pack every domain's best gene, and then the next ones while there is room."""
        spots = scene.tissue.spots
        counts = read_counts(spots, self.layer, quiet=True)
        names = counts.names(spots, self.gene_symbols).astype(str)
        places = pd.Series(np.arange(len(names)), names)[~names.duplicated()]
        turns = markers.groupby("domain").cumcount().sort_values(kind="stable")
        wanted, found, size = markers.loc[turns.index[turns < _DRAWN]], {}, 0
        for start in range(0, len(wanted), _AT_ONCE):
            some = wanted[start : start + _AT_ONCE]
            columns, column_of = np.unique(places[some["gene"]], return_inverse=True)
            table = map_rows(_dense, gene_columns(counts.X, columns), n_jobs=None)
            for (rank, domain, gene), j in zip(some.itertuples(), column_of, strict=True):
                found[rank] = {"name": gene, "domain": domain, **_shaded(table[scene.spots, j])}
                if (size := size + len(found[rank]["values"])) > _MOST_BYTES:
                    return [found[rank] for rank in sorted(found)]
        return [found[rank] for rank in sorted(found)]


def _dense(block: Any) -> np.ndarray:
    return block.toarray()


def _shaded(values: np.ndarray) -> dict[str, Any]:
    """A few extreme spots would otherwise leave one colour for all the others."""
    low, high = np.nanquantile(values, [0, 0.995]).tolist()
    high = high if high > low else max(float(np.nanmax(values)), low + 1)
    return {"low": low, "high": high, "values": pack_shades(values, low, high)}
