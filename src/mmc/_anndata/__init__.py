"""Everything that knows AnnData: it reads, checks and writes fields, and computes nothing.

What these functions return may share memory with the user's object: never write to it.
"""

from mmc._anndata.columns import column, gene_names, numbers
from mmc._anndata.containers import Container, copy_of, make_writable, repeated_names_allowed, table
from mmc._anndata.genes import usable_genes
from mmc._anndata.matrices import (
    EMBEDDING,
    Matrix,
    embedding,
    expression,
    refuse_not_finite,
    stand_in_for_genes,
)
from mmc._anndata.positions import (
    Placement,
    coordinates,
    read_sections,
    section_names,
    sections_for,
    warn_if_stacked,
    warn_of_no_structure,
)
from mmc._anndata.restriction import read_restriction
from mmc._anndata.stored import (
    FORMAT_VERSION,
    check_key_added,
    codes_of_leaves,
    given,
    is_result,
    made_with,
    natural_order,
    placement_of,
    record_of,
    result,
    smoothing_of,
    store,
)

__all__ = [
    "EMBEDDING",
    "FORMAT_VERSION",
    "Container",
    "Matrix",
    "Placement",
    "check_key_added",
    "codes_of_leaves",
    "column",
    "coordinates",
    "copy_of",
    "embedding",
    "expression",
    "gene_names",
    "given",
    "is_result",
    "made_with",
    "make_writable",
    "natural_order",
    "numbers",
    "placement_of",
    "read_restriction",
    "read_sections",
    "record_of",
    "refuse_not_finite",
    "repeated_names_allowed",
    "result",
    "section_names",
    "sections_for",
    "smoothing_of",
    "stand_in_for_genes",
    "store",
    "table",
    "usable_genes",
    "warn_if_stacked",
    "warn_of_no_structure",
]
