"""The design of a study: its replicates, their groups, and which groups are compared."""

from itertools import combinations
from typing import Any, NamedTuple

import pandas as pd

from mmc._anndata.tissue import Tissue, chosen_names


class Contrast(NamedTuple):
    """Two groups, each with a row of values for each replicate.

    If any replicate is in both, they are compared in pairs, and the `unpaired` are left out.
    """

    group: Any
    reference: Any
    group_values: pd.DataFrame
    reference_values: pd.DataFrame
    is_paired: bool
    unpaired: list[Any]


def replicate_of_sections(tissue: Tissue, groupby: str, replicate_key: str | None) -> pd.MultiIndex:
    """Return each section's group and replicate. By default a section is its own replicate."""
    groups = tissue.value_per_section(groupby).remove_unused_categories()
    if len(groups.categories) < 2:
        raise ValueError(f"obs[{groupby!r}] has one group, so there is nothing to compare.")
    sections = tissue.section_names.categories
    names = tissue.value_per_section(replicate_key) if replicate_key else sections
    return pd.MultiIndex.from_arrays([groups, names], names=["group", "replicate"])


def contrasts_in(values: pd.DataFrame, reference: Any) -> list[Contrast]:
    """Set each group against the `reference`, or else against each group before it."""
    groups = values.index.unique("group").tolist()
    if reference is None:
        return [_contrast(values, later, earlier) for earlier, later in combinations(groups, 2)]
    names = [str(group) for group in groups]
    base = groups[names.index(chosen_names(str(reference), names, "reference")[0])]
    return [_contrast(values, group, base) for group in groups if group != base]


def _contrast(values: pd.DataFrame, group: Any, reference: Any) -> Contrast:
    ours, theirs = values.loc[group], values.loc[reference]
    if not len(in_both := ours.index.intersection(theirs.index)):
        return Contrast(group, reference, ours, theirs, False, [])
    unpaired = ours.index.symmetric_difference(theirs.index).tolist()
    ours, theirs = ours.loc[in_both], theirs.loc[in_both]
    ours, theirs = ours.where(theirs.notna()), theirs.where(ours.notna())
    return Contrast(group, reference, ours, theirs, True, unpaired)
