"""Everything that knows AnnData: it reads, checks and writes fields, and computes nothing.

What these functions return may share memory with the user's object: never write to it.
"""

from mmc._anndata.colors import colors_by_name, spare_colors
from mmc._anndata.columns import column, gene_names, numbers
from mmc._anndata.containers import (
    Container,
    copy_of,
    make_writable,
    noting,
    repeated_names_allowed,
    table,
)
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
    region_key,
    section_names,
    sections_for,
)
from mmc._anndata.provenance import inherit_keys, keys_of, warn_if_embedded_apart
from mmc._anndata.restriction import read_restriction
from mmc._anndata.samples import (
    warn_if_domains_repeat_samples,
    warn_if_stacked,
    warn_of_no_structure,
)
from mmc._anndata.stored import (
    FORMAT_VERSION,
    check_key_added,
    given,
    has_hierarchy,
    is_embedding_record,
    is_result,
    is_result_record,
    made_with,
    placement_of,
    record_of,
    result,
    smoothing_of,
    store,
    store_labels,
)
from mmc._anndata.tables import spots_by_section
from mmc._anndata.tree import leaves_and_codes, read_tree, store_level

__all__ = [
    "EMBEDDING",
    "FORMAT_VERSION",
    "Container",
    "Matrix",
    "Placement",
    "check_key_added",
    "colors_by_name",
    "column",
    "coordinates",
    "copy_of",
    "embedding",
    "expression",
    "gene_names",
    "given",
    "has_hierarchy",
    "inherit_keys",
    "is_embedding_record",
    "is_result",
    "is_result_record",
    "keys_of",
    "leaves_and_codes",
    "made_with",
    "make_writable",
    "noting",
    "numbers",
    "placement_of",
    "read_restriction",
    "read_sections",
    "read_tree",
    "record_of",
    "refuse_not_finite",
    "region_key",
    "repeated_names_allowed",
    "result",
    "section_names",
    "sections_for",
    "smoothing_of",
    "spare_colors",
    "spots_by_section",
    "stand_in_for_genes",
    "store",
    "store_labels",
    "store_level",
    "table",
    "usable_genes",
    "warn_if_domains_repeat_samples",
    "warn_if_embedded_apart",
    "warn_if_stacked",
    "warn_of_no_structure",
]
