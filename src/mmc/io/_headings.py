"""What the headings of a table of cells mean, in the words of the programs that write them."""

import re
from collections.abc import Sequence

from mmc._anndata.column_names import WORD, letters_and_digits, names_a_position, words_in
from mmc.io._tables import Table

_OF_IDS = ["cellid", "objectid", "cellidcellid", "objectnumber", "object", "barcode", "id"]
# A heading with any of these words describes the cell and measures no marker.
_OF_THE_CELL = {
    *("id", "index", "object", "label", "number", "image", "tile", "region", "roi", "fov", "nr"),
    *("sample", "section", "slide", "patient", "batch", "cluster", "phenotype", "metadata", "umap"),
    *("area", "size", "volume", "perimeter", "length", "width", "height", "diameter", "radius"),
    *("circularity", "solidity", "eccentricity", "caliper", "axis", "extent", "orientation"),
    *("compactness", "ratio", "density", "distance", "confidence", "probability", "centroid"),
    *("location", "position", "completeness", "neighbors", "smoothed", "leiden", "bbox", "unnamed"),
    *("transcript", "codeword", "probe", "anisotropy"),
}
_OF_THE_CELL_ALONE = re.compile(
    r"(total|num|n)(cells|counts|genes|count|feature).*|celltype|class|classification|parent|name"
    r"|group|condition|core|case|age|sex|row|col|column|intissue|array(row|col)|tsne\d?|umap\d"
)
# The best first. A marker is measured once, by the best statistic in the best compartment.
_STATISTICS = [
    *("mean", "average", "intensity", "median", "total", "sum", "integrated", "max", "min"),
    *("std", "stdev", "dev", "variance", "range", "positive", "classification"),
]
_COMPARTMENTS = ["entire", "cell", "nucleus", "nuclear", "cytoplasm", "membrane"]


def id_column(table: Table) -> int | None:
    """R and pandas give their row names no heading."""
    return 0 if not letters_and_digits(table.names[0]) else table.column(*_OF_IDS)


def marker_columns(names: Sequence[str]) -> dict[int, str]:
    """Return the columns that measure markers, one for each marker, with its name."""
    best: dict[str, tuple[tuple[int, int], int]] = {}
    for j, name in enumerate(names):
        marker, rank = _marker(name)
        words = set(words_in(marker))
        is_position = names_a_position(marker)
        if words and not (
            is_position
            or words & _OF_THE_CELL
            or _OF_THE_CELL_ALONE.fullmatch(letters_and_digits(name))
        ):
            best[marker] = min(best.get(marker, (rank, j)), (rank, j))
    return dict(sorted((j, marker) for marker, (_, j) in best.items()))


def _marker(name: str) -> tuple[str, tuple[int, int]]:
    """Take the statistic and the compartment out of a heading, and rank them."""
    bare = re.sub(r"\s*\((Normalized|Raw|Counts|Optical)[^()]*\)$", "", name)  # inForm's unit
    words = words_in(bare)
    statistics = [rank for rank, word in enumerate(_STATISTICS) if word in words]
    places = [rank for rank, word in enumerate(_COMPARTMENTS) if word in words]
    if not (statistics or places) or len(words) == 1:  # MAX is a gene
        return name, (0, 0)
    kept = WORD.sub(lambda w: "" if w[0].lower() in (*_STATISTICS, *_COMPARTMENTS) else w[0], bare)
    # CellProfiler calls each statistic an intensity, so that word counts only by itself.
    statistic = min(
        statistics, key=lambda rank: (_STATISTICS[rank] == "intensity", rank), default=0
    )
    return kept.strip(" :_.-"), (statistic, min(places, default=0))
