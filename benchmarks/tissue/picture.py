"""Draw docs/figures/layers.png, the README's example, with the default seed.

python benchmarks/tissue/picture.py
"""

import matplotlib.pyplot as plt
from sections import ROOT, TRUTH, read

import mmc

adata = read("151673")
mmc.pp.spatial_pca(adata)
mmc.tl.cluster(adata, n_clusters=7)
mmc.pl.domains(adata, truth=TRUTH, show=False)
plt.savefig(ROOT / "docs" / "figures" / "layers.png", dpi=90, bbox_inches="tight")
