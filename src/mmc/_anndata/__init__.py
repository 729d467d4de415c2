"""Everything that knows AnnData: it reads, checks and writes fields, and computes nothing.

What these functions return may share memory with the user's object: never write to it.
"""

from mmc._anndata.colors import colors_by_name, spare_colors
from mmc._anndata.columns import column, frame, numbers
from mmc._anndata.containers import (
    Container,
    copy_of,
    in_uns,
    make_writable,
    noting,
    repeated_names_allowed,
    table,
)
from mmc._anndata.counts import Counts, read_counts, warn_if_unlike
from mmc._anndata.genes import control_probes
from mmc._anndata.matrices import (
    EMBEDDING,
    Matrix,
    embedding,
    expression,
    refuse_not_finite,
    stand_in_for_genes,
)
from mmc._anndata.order import has_own_order
from mmc._anndata.positions import (
    Placement,
    coordinates,
    positions_remedy,
    read_sections,
    region_key,
    section_names,
    sections_for,
)
from mmc._anndata.provenance import inherit_keys, keys_of, warn_if_embedded_apart
from mmc._anndata.restriction import read_restriction
from mmc._anndata.rows import off_tissue, select_rows, tissue_rows
from mmc._anndata.samples import (
    warn_if_domains_repeat_samples,
    warn_if_fields_are_sections,
    warn_if_positions_unused,
    warn_if_stacked,
    warn_of_no_structure,
)
from mmc._anndata.slides import LIBRARY_ID, as_8_bit, image_of, scale_factor, slides_of
from mmc._anndata.stored import (
    FORMAT_VERSION,
    check_key_added,
    given,
    has_hierarchy,
    is_embedding_record,
    is_result_record,
    made_with,
    placement_of,
    record_of,
    result,
    smoothing_of,
    store,
    store_embedding,
    store_labels,
)
from mmc._anndata.tables import spots_by_section
from mmc._anndata.tree import leaves_and_codes, read_tree, store_level

__all__ = [
    "EMBEDDING",
    "FORMAT_VERSION",
    "LIBRARY_ID",
    "Container",
    "Counts",
    "Matrix",
    "Placement",
    "as_8_bit",
    "check_key_added",
    "colors_by_name",
    "column",
    "control_probes",
    "coordinates",
    "copy_of",
    "embedding",
    "expression",
    "frame",
    "given",
    "has_hierarchy",
    "has_own_order",
    "image_of",
    "in_uns",
    "inherit_keys",
    "is_embedding_record",
    "is_result_record",
    "keys_of",
    "leaves_and_codes",
    "made_with",
    "make_writable",
    "noting",
    "numbers",
    "off_tissue",
    "placement_of",
    "positions_remedy",
    "read_counts",
    "read_restriction",
    "read_sections",
    "read_tree",
    "record_of",
    "refuse_not_finite",
    "region_key",
    "repeated_names_allowed",
    "result",
    "scale_factor",
    "section_names",
    "sections_for",
    "select_rows",
    "slides_of",
    "smoothing_of",
    "spare_colors",
    "spots_by_section",
    "stand_in_for_genes",
    "store",
    "store_embedding",
    "store_labels",
    "store_level",
    "table",
    "tissue_rows",
    "warn_if_domains_repeat_samples",
    "warn_if_embedded_apart",
    "warn_if_fields_are_sections",
    "warn_if_positions_unused",
    "warn_if_stacked",
    "warn_if_unlike",
    "warn_of_no_structure",
]
