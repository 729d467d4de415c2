"""What other programs call the columns of positions, of sections and of fields of view."""

import re
from collections.abc import Sequence

WORD = re.compile(r"[A-Z]?[a-zµμ]+\d*|[A-Z\d]+(?![a-z])|[^\W_]+")

_MICRONS_PER_UNIT = {"um": 1.0, "µm": 1.0, "μm": 1.0, "micron": 1.0, "microns": 1.0, "mm": 1000.0}
# Positions without one of these words may start again in each field of view.
_WHOLE_SLIDE_WORDS = {"global", "slide"}
# The words that may stand beside "x" or "y" in the name of a position.
_POSITION_WORDS = {
    *("centroid", "center", "centre", "position", "pos", "coord", "coords", "coordinate"),
    *("location", "loc", "local", "spatial", "cell", "nucleus", "area", "shape"),
    *("px", "pixel", "pixels", "min", "max", *_WHOLE_SLIDE_WORDS, *_MICRONS_PER_UNIT),
}
# Names in which x and y are not words. scikit-image, and so steinbock, counts rows first.
_OTHER_PAIRS = [
    *[("centroid1", "centroid0"), ("spatial1", "spatial2"), ("xcoord", "ycoord")],
    *[("xpos", "ypos"), ("sdimx", "sdimy"), ("imagecol", "imagerow")],
    *[("pxlcolinfullres", "pxlrowinfullres"), ("centerxglobalpx", "centeryglobalpx")],
]

# A column with one of these names holds sections. The most certain come first.
SECTION_COLUMNS = [
    *("section", "image", "imageid", "imagename", "imagenumber", "imagelocation", "samplename"),
    *("sampleid", "sample", "roi", "roiid", "filename", "regionregion"),
]
# A column with one of these in its name may hold sections, or groups of them.
_SECTION_HINTS = re.compile(r"sample|section|librar|batch|slide|slice|donor|patient|origident")
# Fields of view tile one section. In local positions they all lie on top of each other.
FIELD_OF_VIEW = re.compile(r"fov|field|(?<![a-z])tile", re.IGNORECASE)


def position_columns(names: Sequence[str], *, whole_slide: bool = False) -> tuple[int, int] | None:
    """Return the numbers of the columns of x and y, or None if there are none.

    Global positions are preferred, then centres to the sides of boxes, then those with a unit.
    With `whole_slide`, only columns whose names say that they span the slide are taken.
    """
    by_words = {frozenset(words_in(name)): j for j, name in reversed(list(enumerate(names)))}
    ranked = sorted(
        (_position_rank(words), x, y)
        for words, x in by_words.items()
        if "x" in words
        and words - {"x"} <= _POSITION_WORDS
        and (y := by_words.get(words - {"x"} | {"y"})) is not None
    )
    spelt = [letters_and_digits(name) for name in names]
    pairs = [(x, y) for _, x, y in ranked]
    pairs += [(spelt.index(x), spelt.index(y)) for x, y in _OTHER_PAIRS if {x, y} <= set(spelt)]
    if whole_slide:
        pairs = [(x, y) for x, y in pairs if _WHOLE_SLIDE_WORDS & set(words_in(names[x]))]
    return next(iter(pairs), None)


def names_a_position(name: str) -> bool:
    """Tell whether a column's name is that of an x, a y or a z."""
    words, axes = set(words_in(name)), {"x", "y", "z"}
    return bool(words & axes) and words - axes <= _POSITION_WORDS


def microns_per_unit_in(name: str) -> float | None:
    """Return the length in µm of the unit that a column's name states, if it states one."""
    return next(filter(None, map(_MICRONS_PER_UNIT.get, words_in(name))), None)


def may_name_sections(name: str) -> bool:
    """Tell whether a column's name suggests sections, or groups of them such as patients."""
    spelt = letters_and_digits(name)
    return spelt in SECTION_COLUMNS or bool(_SECTION_HINTS.search(spelt))


def words_in(name: str) -> list[str]:
    """Split a name at punctuation and at capitals, into words in lower case."""
    return [word.lower() for word in WORD.findall(name)]


def letters_and_digits(name: str) -> str:
    """Spell a name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, name.lower()))


def _position_rank(words: frozenset[str]) -> tuple[bool, bool, bool]:
    return "global" not in words, bool(words & {"min", "max"}), words.isdisjoint(_MICRONS_PER_UNIT)
