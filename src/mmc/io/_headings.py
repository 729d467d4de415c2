"""What the headings of a table of cells mean, in the words of the programs that write them."""

import re
from collections.abc import Sequence

from mmc.io._tables import Table, plain

_MICRONS = {"um": 1.0, "µm": 1.0, "μm": 1.0, "micron": 1.0, "microns": 1.0, "mm": 1000.0}
_OF_POSITIONS = {
    *("centroid", "center", "centre", "position", "pos", "coord", "coords", "coordinate"),
    *("location", "loc", "global", "local", "slide", "spatial", "cell", "nucleus", "area", "shape"),
    *("px", "pixel", "pixels", "min", "max", *_MICRONS),
}
# Headings with no x or y in them. scikit-image, and so steinbock, counts rows first.
_NUMBERED_AXES = [
    *[("centroid1", "centroid0"), ("spatial1", "spatial2"), ("xcoord", "ycoord")],
    *[("xpos", "ypos"), ("sdimx", "sdimy"), ("imagecol", "imagerow")],
]
_OF_SECTIONS = [
    *("section", "image", "imageid", "imagename", "imagenumber", "imagelocation", "samplename"),
    *("sampleid", "sample", "roi", "roiid", "filename", "regionregion"),
]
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
_WORD = re.compile(r"[A-Z]?[a-zµμ]+\d*|[A-Z\d]+(?![a-z])|[^\W_]+")


def position_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """Return the columns of x and y: those on the whole slide, and in µm, if there is a choice."""
    by_words = {frozenset(_words(name)): j for j, name in reversed(list(enumerate(names)))}
    pairs = [
        ("global" not in words, bool(words & {"min", "max"}), not words & _MICRONS.keys(), j, y)
        for words, j in by_words.items()
        if "x" in words
        and words - {"x"} <= _OF_POSITIONS
        and (y := by_words.get(words - {"x"} | {"y"})) is not None
    ]
    spelt = [plain(name) for name in names]
    numbered = [(spelt.index(x), spelt.index(y)) for x, y in _NUMBERED_AXES if {x, y} <= set(spelt)]
    return min(pairs)[-2:] if pairs else next(iter(numbered), None)


def microns_of(name: str) -> float | None:
    """Return the unit that a heading names."""
    return next((_MICRONS[word] for word in _words(name) if word in _MICRONS), None)


def section_column(table: Table) -> int | None:
    return table.column(*_OF_SECTIONS)


def id_column(table: Table) -> int | None:
    """R and pandas give their row names no heading."""
    return 0 if not plain(table.names[0]) else table.column(*_OF_IDS)


def marker_columns(names: Sequence[str]) -> dict[int, str]:
    """Return the columns that measure markers, one for each marker, with its name."""
    best: dict[str, tuple[tuple[int, int], int]] = {}
    for j, name in enumerate(names):
        marker, rank = _marker(name)
        words = set(_words(name if marker == name else marker))
        is_position = bool(words & set("xyz")) and words - set("xyz") <= _OF_POSITIONS
        if words and not (
            is_position or words & _OF_THE_CELL or _OF_THE_CELL_ALONE.fullmatch(plain(name))
        ):
            best[marker] = min(best.get(marker, (rank, j)), (rank, j))
    return dict(sorted((j, marker) for marker, (_, j) in best.items()))


def _marker(name: str) -> tuple[str, tuple[int, int]]:
    """Take the statistic and the compartment out of a heading, and rank them."""
    bare = re.sub(r"\s*\((Normalized|Raw|Counts|Optical)[^()]*\)$", "", name)  # inForm's unit
    words = _words(bare)
    statistics = [rank for rank, word in enumerate(_STATISTICS) if word in words]
    places = [rank for rank, word in enumerate(_COMPARTMENTS) if word in words]
    if not (statistics or places) or len(words) == 1:  # MAX is a gene
        return name, (0, 0)
    kept = _WORD.sub(lambda w: "" if w[0].lower() in (*_STATISTICS, *_COMPARTMENTS) else w[0], bare)
    # CellProfiler calls each statistic an intensity, so that word counts only by itself.
    statistic = min(
        statistics, key=lambda rank: (_STATISTICS[rank] == "intensity", rank), default=0
    )
    return kept.strip(" :_.-"), (statistic, min(places, default=0))


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name)]
