"""The link between today's categories and the domains that `mmc.tl` stored."""

from anndata import AnnData

from mmc import _fields


def stored_domains(adata: AnnData, key: str) -> tuple[list[str], list[int]]:
    """Return the domains' original labels, and the position among them of each category.

    Users subset their spots, which drops categories, and they reorder or rename the rest.
    """
    groups = _fields.result(adata, key)["hierarchy"]["domains"]
    original = sorted(set(map(str, groups)), key=_fields.natural_order)
    current = [str(name) for name in _fields.column(adata, key).categories]
    if set(current) <= set(original):
        return original, [original.index(name) for name in current]
    if len(current) == len(original):
        return original, list(range(len(original)))
    raise ValueError(
        f"The categories of obs[{key!r}] ({_fields.listing(current)}) are no longer the domains "
        f"that were found ({_fields.listing(original)}). Keep edited labels in another column."
    )
