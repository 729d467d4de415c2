"""The 12 labelled sections of human prefrontal cortex, from their publisher."""

from os import PathLike
from pathlib import Path

import pandas as pd
import pooch
from anndata import AnnData

from mmc._runtime.checks import listing
from mmc._runtime.settings import settings
from mmc.datasets._space_ranger import read_matrix, read_section

#: The names of the 12 sections, four from each of three donors.
DLPFC_SECTIONS = tuple(str(number) for number in [*range(151507, 151511), *range(151669, 151677)])

_REPOSITORY_URL = (
    "https://raw.githubusercontent.com/LieberInstitute/HumanPilot/"
    "044446d6bd8fc154aa74f7be62ec67effb1ec376/"
)
_COUNTS_URL = "https://spatial-dlpfc.s3.us-east-2.amazonaws.com/h5/"
_LABELS = "10X/barcode_level_layer_map.tsv"
_SPATIAL_FILES = ["tissue_positions_list.txt", "scalefactors_json.json", "tissue_lowres_image.png"]


def dlpfc(
    section: str | int = "151507", *, cache_dir: str | PathLike[str] | None = None
) -> AnnData:
    """Load a 10x Visium section of human dorsolateral prefrontal cortex, with its layers.

    The data and labels are those of Maynard et al., Nature Neuroscience 2021 (spatialLIBD).
    Files are downloaded on first use. If that fails, the error says which file to get and
    where to put it.

    Parameters
    ----------
    section
        One of :data:`DLPFC_SECTIONS`: 151507 to 151510, or 151669 to 151676.
    cache_dir
        Where the files are kept. By default, ``dlpfc`` in ``scanpy.settings.datasetdir``.

    Returns
    -------
    The section as :func:`read_space_ranger` gives it, with the layer of each spot in
    ``obs["ground_truth"]`` (missing where the authors gave none).
    """
    section = str(section)
    if section not in DLPFC_SECTIONS:
        raise ValueError(f"There is no section {section!r}. Choose from {listing(DLPFC_SECTIONS)}.")
    if cache_dir is None:
        import scanpy as sc

        cache_dir = Path(sc.settings.datasetdir) / "dlpfc"
    counts = f"{section}_filtered_feature_bc_matrix.h5"
    cache = pooch.Pooch(
        Path(cache_dir).expanduser().resolve(),
        _REPOSITORY_URL,
        registry={counts: None},  # the publisher gives no checksum for the counts
        urls={counts: _COUNTS_URL + counts},
    )
    cache.load_registry(Path(__file__).with_name("dlpfc_registry.txt"))
    _fetch(cache, [_LABELS, *(f"10X/{section}/{name}" for name in _SPATIAL_FILES), counts])

    adata = read_section(cache.abspath / counts, cache.abspath / "10X" / section, section)
    labels = pd.read_csv(
        cache.abspath / _LABELS, sep="\t", names=["section", "layer"], index_col=0, dtype=str
    )
    layers = labels.loc[labels["section"] == section, "layer"]
    adata.obs["ground_truth"] = pd.Categorical(layers.reindex(adata.obs_names))
    return adata


def _fetch(cache: pooch.Pooch, names: list[str]) -> None:
    for position, name in enumerate(names):
        try:
            cache.fetch(name, downloader=_download)
        except (OSError, ValueError) as error:
            needed = [name, *(n for n in names[position + 1 :] if not (cache.abspath / n).exists())]
            steps = "".join(f"\n  get {cache.get_url(n)} as {cache.abspath / n}" for n in needed)
            raise OSError(
                f"Could not download {name} ({type(error).__name__}: {error}). "
                f"Try again, or do it by hand:{steps}"
            ) from error


def _download(url: str, temporary_file: str, cache: pooch.Pooch) -> None:
    """Download for pooch, which moves the file into the cache only if this returns."""
    show_bar = settings.progress and url.endswith(".h5")  # the other files are small
    pooch.HTTPDownloader(progressbar=show_bar, timeout=30)(url, temporary_file, cache)
    if url.endswith(".h5"):
        # With no checksum, reading the counts is the only proof that they are whole.
        read_matrix(Path(temporary_file))
