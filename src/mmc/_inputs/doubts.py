"""Say when domains may not be tissue, or their number might as well be another."""

import logging

import numpy as np
from anndata import AnnData

from mmc._anndata.stored import made_with
from mmc._inputs.counts import read_counts
from mmc._runtime.warn import warn
from mmc._tissue.domains.number import nearly_best_numbers
from mmc._tissue.domains.result import Domains
from mmc._tissue.domains.shallow import shallow_domains
from mmc._tissue.samples import follow_sections
from mmc._tissue.space import Section


def warn_if_domains_follow_sections(
    found: Domains, sections: list[Section], library_key: str | None
) -> None:
    """Warn if the named sections, and not the tissue within them, decide the domains."""
    if len(sections) < 2:
        return
    labels, count = found.labels, found.mass.shape[1]
    if follow_sections(np.array([np.bincount(labels[s.rows], minlength=count) for s in sections])):
        warn(
            f"The domains mostly repeat the samples in obs[{library_key!r}], so they may show "
            "patients or batch effects and not tissue. That is right only if the samples hold "
            "different tissue. Look at mmc.pl.composition; if they should be alike, cluster one "
            "and use mmc.tl.transfer, or mark the same tissue in several with mmc.tl.annotate."
        )


def warn_of_shallow_domains(
    adata: AnnData, use_rep: str, labels: np.ndarray, sections: list[Section]
) -> None:
    """Warn of domains that are made by sequencing depth, if the object still has its counts."""
    layer = made_with(adata, use_rep).get("layer")
    if not (sections and adata.n_vars) or layer not in (None, "X", *adata.layers):
        return
    try:
        X = read_counts(adata, layer, quiet=True).X
    except ValueError:  # an embedding can be clustered with no usable counts
        return
    for domain, share in shallow_domains(X, labels, sections).items():
        warn(
            f"Domain {domain} differs from its neighbours by sequencing depth alone: it has "
            f"{share:.0%} of their counts, and no clear change in the genes' proportions. It "
            "may be a bubble, debris or a dry edge. Look at the total counts, and if so leave "
            "its spots out with `mask_obs`."
        )


def note_close_numbers(found: Domains) -> None:
    """This is common and no fault, so it is logged and not warned of."""
    if found.scores is not None and (others := nearly_best_numbers(found.scores)):
        logging.getLogger("mmc").warning(
            "mmc chose %d domains, but %s would fit almost as well. Try that with `n_clusters`, "
            "or -k on the command line.",
            found.mass.shape[1],
            " or ".join(map(str, others)),
        )
