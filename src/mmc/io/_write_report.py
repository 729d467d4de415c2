"""`mmc.io.write_report`: a result as one page that any browser opens."""

from os import PathLike
from pathlib import Path

from mmc._anndata.containers import Container
from mmc._anndata.tissue import LabelledTissue, MicronsPerUnit
from mmc._runtime.warn import noting_warnings
from mmc._viewer.marker_genes import MarkerSource
from mmc._viewer.report import TITLE, report_page
from mmc.io._output_files import REPORT_SUFFIXES, output_path, write_atomically


@noting_warnings
def write_report(
    adata: Container,
    path: str | PathLike[str],
    *,
    key: str = "mmc",
    title: str = TITLE,
    layer: str | None = None,
    gene_symbols: str | None = None,
    microns_per_unit: MicronsPerUnit = None,
    spatial_key: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write one HTML file in which a colleague can look at the domains, name them and mark them.

    It needs no Python and no network. It holds the viewer, each domain's markers and share, the
    composition of sections, the warnings of the run and a paragraph of methods. Marks and names
    are saved from it to a file that :func:`read_marks` and ``mmc annotate`` take.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData. It is not changed.
    path
        The file to write.
    key
        A column of labels in ``obs``. A result of :func:`mmc.tl.annotate` comes with its marks.
    title
        The heading of the page.
    layer, gene_symbols
        As in :func:`mmc.tl.markers`.
    microns_per_unit, spatial_key, library_key, table_key
        As in :func:`mmc.tl.regions`.
    overwrite
        Whether to replace a file that exists.

    Returns
    -------
    The file.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> mmc.io.write_report(adata, "layers.html", key="ground_truth").name
    'layers.html'
    """
    path = output_path(path, REPORT_SUFFIXES)
    tissue = LabelledTissue.read(adata, key, spatial_key, library_key, table_key)

    def write(file: Path) -> None:
        source = MarkerSource(layer, gene_symbols)
        file.write_text(report_page(tissue, title, source, microns_per_unit), encoding="utf-8")

    return write_atomically({path: write}, overwrite)[0]
