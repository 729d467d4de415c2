"""The markers of the domains that are shown, and their values in each spot."""

from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmc import tl
from mmc._anndata.counts import read_counts
from mmc._runtime.blocks import map_rows
from mmc._tissue.gene_panels import gene_columns
from mmc._viewer.scene import Scene, color_limits, pack_shades

_LISTED_PER_DOMAIN, _DRAWN_PER_DOMAIN = 8, 3
# So that a report of a million cells can be sent by e-mail.
_MOST_BYTES = 8_000_000
_GENES_PER_READ = 32


class MarkerSource(NamedTuple):
    """Where the counts and the names of genes are."""

    layer: str | None
    gene_symbols: str | None

    def markers(self, scene: Scene, key: str) -> pd.DataFrame:
        """Return each domain's best genes, but none that is lower there than elsewhere."""
        keys: Any = {"library_key": scene.tissue.library_key, **self._asdict()}
        table = tl.markers(scene.tissue.adata, key, n_genes=_LISTED_PER_DOMAIN, **keys)
        return table.loc[table["score"] > 0, ["domain", "gene"]].astype(str)

    def gene_maps(self, scene: Scene, markers: pd.DataFrame) -> list[dict[str, Any]]:
        """Pack every domain's best gene, and then the next ones while there is room."""
        spots = scene.tissue.spots
        counts = read_counts(spots, self.layer)
        names = counts.gene_names(spots, self.gene_symbols).astype(str)
        column_of_gene = pd.Series(np.arange(len(names)), names)[~names.duplicated()]
        ranks = markers.groupby("domain").cumcount().sort_values(kind="stable")
        wanted, maps, n_bytes = markers.loc[ranks.index[ranks < _DRAWN_PER_DOMAIN]], {}, 0
        for start in range(0, len(wanted), _GENES_PER_READ):
            batch = wanted[start : start + _GENES_PER_READ]
            columns, places = np.unique(column_of_gene[batch["gene"]], return_inverse=True)
            table = map_rows(methodcaller("toarray"), gene_columns(counts.X, columns), n_jobs=None)
            for (row, domain, gene), place in zip(batch.itertuples(), places, strict=True):
                low, high = color_limits(values := table[scene.spots, place])
                packed: Any = {"low": low, "high": high, "values": pack_shades(values, low, high)}
                maps[row] = {"name": gene, "domain": domain, **packed}
                if (n_bytes := n_bytes + len(packed["values"])) > _MOST_BYTES:
                    return [maps[row] for row in sorted(maps)]
        return [maps[row] for row in sorted(maps)]
