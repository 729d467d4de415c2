"""A measure of each domain in each replicate of a study, and its comparison between groups."""

from dataclasses import replace
from itertools import combinations
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from mmc._inputs.labelled import STORED_UNIT, Labelled, Units, chosen
from mmc._inputs.shapes import contact_table, region_table
from mmc._runtime.checks import check_option, listing
from mmc._runtime.warn import warn
from mmc._tissue.statistics.differences import FEWEST_REPLICATES, adjust_p_values, mean_difference

What = Literal["shares", "contacts", "sizes"]

# Domains that never touch still have a logarithm.
_LEAST_RATIO = 0.01
_LIKE_SPACINGS = 1.1


class Replicates(NamedTuple):
    """Values by (group, replicate) and by domain or pair; what is added before logging; a name."""

    values: pd.DataFrame
    floor: float
    measure: str

    @classmethod
    def of(
        cls,
        tissue: Labelled,
        groupby: str,
        what: What,
        replicate_key: str | None,
        microns_per_unit: Units,
        n_jobs: int | None,
    ) -> Self:
        check_option("what", what, ("shares", "contacts", "sizes"))
        if tissue.library_key is None and replicate_key is not None:
            tissue = replace(tissue, library_key=replicate_key)
        groups = tissue.of_sections(groupby).remove_unused_categories()
        if len(groups.categories) < 2:
            raise ValueError(f"obs[{groupby!r}] has one group, so there is nothing to compare.")
        names = tissue.of_sections(replicate_key) if replicate_key else tissue.names.categories
        table, floor, measure = _by_section(tissue, what, microns_per_unit, n_jobs)
        table = table.reindex(tissue.names.categories)
        table.index = pd.MultiIndex.from_arrays([groups, names], names=["group", "replicate"])
        return cls(table.groupby(level=[0, 1], observed=True).mean(), floor, measure)

    def compare(self, reference: Any) -> pd.DataFrame:
        """Compare each two groups, or each with the `reference`."""
        groups = self.values.index.unique("group").tolist()
        pairs = [(later, earlier) for earlier, later in combinations(groups, 2)]
        if reference is not None:
            names = [str(group) for group in groups]
            base = groups[names.index(chosen(str(reference), names, "reference")[0])]
            pairs = [(group, base) for group in groups if group != base]
        table = pd.concat([self._compare(*pair) for pair in pairs], ignore_index=True)
        table["p_adjusted"] = adjust_p_values(table["p_value"].to_numpy())
        return table.assign(measure=self.measure)

    def _compare(self, group: Any, reference: Any) -> pd.DataFrame:
        ours, theirs = self.values.loc[group], self.values.loc[reference]
        both = ours.index.intersection(theirs.index)
        if is_paired := len(both) > 0:
            if len(others := ours.index.symmetric_difference(theirs.index)):
                warn(
                    f"Some replicates are in both {group!r} and {reference!r}, so they are "
                    f"compared in pairs. {listing(others, 5)} have no pair and are left out."
                )
            ours, theirs = ours.loc[both], theirs.loc[both]
            ours, theirs = ours.where(theirs.notna()), theirs.where(ours.notna())
        n_ours, n_theirs = (max(side.count(), default=len(side)) for side in (ours, theirs))
        if min(n_ours, n_theirs) < FEWEST_REPLICATES:
            warn(
                f"There are too few replicates for a test: {n_ours} of {group!r} and "
                f"{n_theirs} of {reference!r}, where each needs {FEWEST_REPLICATES}. So there "
                "are effects, and no intervals or p-values."
            )
        logs = [np.log2(side.to_numpy(float).T + self.floor) for side in (ours, theirs)]
        found = [
            mean_difference(a[~np.isnan(a)], b[~np.isnan(b)], is_paired)
            for a, b in zip(*logs, strict=True)
        ]
        table = self.values.columns.to_frame(index=False).assign(group=group, reference=reference)
        table["n_group"], table["n_reference"] = ours.count().to_numpy(), theirs.count().to_numpy()
        table["mean_group"], table["mean_reference"] = (
            ours.mean().to_numpy(),
            theirs.mean().to_numpy(),
        )
        table[["log2_fold_change", "ci_low", "ci_high", "p_value"]] = np.reshape(found, (-1, 4))
        return table


def _by_section(
    tissue: Labelled, what: What, microns_per_unit: Units, n_jobs: int | None
) -> tuple[pd.DataFrame, float, str]:
    if what == "shares":
        counts = tissue.spots_by_section(None).rename_axis(columns="domain")
        counts, totals = counts.loc[:, counts.any()], counts.sum(axis=1)
        # One floor for all, or a domain that is absent would differ by the sections' sizes.
        return counts.div(totals, axis=0), 0.5 / max(totals.median(), 1), "share of spots"
    if what == "contacts":
        table = contact_table(tissue, None, None, n_jobs)
        table = table[table["domain"].cat.codes < table["neighbour"].cat.codes]
        ratios = table.pivot(index="section", columns=["domain", "neighbour"], values="ratio")
        return ratios.loc[:, ratios.gt(0).any()], _LEAST_RATIO, "contacts over expected"
    table = pd.DataFrame(region_table(tissue, microns_per_unit, n_jobs)[0])
    spacings = [section.spacing for section in tissue.sections.values()]
    if (table["unit"] == STORED_UNIT).any() and max(spacings) > _LIKE_SPACINGS * min(spacings):
        warn(
            f"The spots are from {min(spacings):.3g} to {max(spacings):.3g} apart in different "
            "sections, so their units may differ, as pixels do between scans. Sizes then differ "
            "for that reason alone. Give the units with `microns_per_unit`."
        )
    # Weighted by area, so that specks do not count as much as follicles.
    table["square"] = table["area"] ** 2
    sums = table.groupby(["section", "domain"], observed=True)[["square", "area"]].sum()
    unit = "µm²" if table["unit"].iloc[0] == "µm" else "squared units of the positions"
    return (
        (sums["square"] / sums["area"]).unstack().sort_index(axis=1),
        0.0,
        f"area of a region, in {unit}",
    )
