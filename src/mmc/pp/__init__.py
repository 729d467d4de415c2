"""From counts to a spatial embedding."""

from mmc.pp._spatial_pca import spatial_pca

__all__ = ["spatial_pca"]
