"""The regions of labelled tissue and the contacts between its domains, as tables."""

from typing import Any

import numpy as np
import pandas as pd

from mmc._anndata.containers import look_up
from mmc._inputs.labelled import STORED_UNIT, Labelled, Units
from mmc._runtime.groups import count_pairs
from mmc._runtime.parallel import parallel_map
from mmc._tissue.geometry.regions import find_regions, measure_borders, shape_measures


def region_table(
    tissue: Labelled, microns_per_unit: Units, n_jobs: int | None
) -> tuple[Any, np.ndarray]:
    """Return a GeoDataFrame of the regions, and each spot's row in it or -1."""
    from geopandas import GeoDataFrame

    if tissue.labels.isna().all():
        raise ValueError(
            f"obs[{tissue.key!r}] labels no spot. Name a column of domains with `key`."
        )
    tissue.require_flat("Regions and their outlines")
    (factors, unit), codes = tissue.units(microns_per_unit), tissue.labels.codes
    sections, region_of = tissue.sections, np.full(len(codes), -1)
    found = parallel_map(
        lambda s: find_regions(s, codes[s.rows]), sections.values(), n_jobs, description="Outlining"
    )
    tables, n_before = [], 0
    for (name, section), (own, polygons) in zip(sections.items(), found, strict=True):
        region_of[section.rows[own >= 0]] = n_before + own[own >= 0]
        n_before += len(polygons)
        tables.append(
            pd.DataFrame(
                shape_measures(polygons, factors[name]) | {"unit": unit, "geometry": polygons}
            )
        )
    table, spots = (
        pd.concat([t for t in tables if len(t)], ignore_index=True),
        np.flatnonzero(region_of >= 0),
    )
    a_spot = np.empty(len(table), np.intp)
    a_spot[region_of[spots]] = spots
    table.insert(0, "n_spots", np.bincount(region_of[spots]))
    table.insert(0, "domain", tissue.labels[a_spot])
    table.insert(0, "section", tissue.names[a_spot])
    table = table.sort_values(["section", "domain", "area"], ascending=[True, True, False])
    numbers = table.groupby("domain", observed=True).cumcount() + 1
    table.insert(2, "region", table["domain"].astype(str) + "_" + numbers.astype(str))
    place = np.append(np.argsort(table.index), -1)
    return GeoDataFrame(table.reset_index(drop=True)), place[region_of]


def contact_table(
    tissue: Labelled, connectivity_key: str | None, microns_per_unit: Units, n_jobs: int | None
) -> pd.DataFrame:
    """Return a row for each section and ordered pair of domains."""
    codes, n_domains = tissue.labels.codes, len(tissue.labels.categories)
    sizes = tissue.spots_by_section(None).to_numpy().astype(float)
    if connectivity_key is None:
        factors, unit = tissue.units(microns_per_unit)
        sections = tissue.sections.values()
        found = parallel_map(
            lambda s: measure_borders(s, codes[s.rows], n_domains), sections, n_jobs
        )
        counts, lengths = np.reshape(found, (len(sizes), 2, n_domains, n_domains)).swapaxes(0, 1)
        lengths = lengths * np.array([*factors.values()])[:, None, None]
    else:
        counts, unit = _counts_on_graph(tissue, connectivity_key), STORED_UNIT
        lengths = np.full(counts.shape, np.nan)
    is_pair = ~np.eye(n_domains, dtype=bool)
    counts, products = counts[:, is_pair], (sizes[:, :, None] * sizes[:, None])[:, is_pair]
    expected = products * (counts.sum(axis=1) / np.maximum(products.sum(axis=1), 1))[:, None]
    section_of, first, second = np.broadcast_to(is_pair, (len(sizes), *is_pair.shape)).nonzero()
    return pd.DataFrame(
        {
            "section": pd.Categorical.from_codes(section_of, dtype=tissue.names.dtype),
            "domain": pd.Categorical.from_codes(first, dtype=tissue.labels.dtype),
            "neighbour": pd.Categorical.from_codes(second, dtype=tissue.labels.dtype),
            "contacts": counts.ravel().astype(np.int64),
            "expected": expected.ravel(),
            "ratio": (counts / np.where(expected > 0, expected, np.nan)).ravel(),
            "border": lengths[:, is_pair].ravel(),
            "unit": unit,
        }
    )


def _counts_on_graph(tissue: Labelled, key: str) -> np.ndarray:
    name = key if key in tissue.spots.obsp else f"{key}_connectivities"
    starts, ends = look_up(tissue.spots.obsp, name, "obsp").nonzero()
    sections, codes = tissue.names.codes.astype(np.intp), tissue.labels.codes
    n_sections, n_domains = len(tissue.names.categories), len(tissue.labels.categories)
    is_counted = (sections[starts] == sections[ends]) & (codes[starts] >= 0)
    rows = np.where(is_counted, sections[starts] * n_domains + codes[starts], -1)
    counts = count_pairs(rows, codes[ends], (n_sections * n_domains, n_domains))
    return counts.reshape(n_sections, n_domains, n_domains)
