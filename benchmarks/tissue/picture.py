"""Draw docs/figures/layers.png, the README's picture, with the default seed.

python benchmarks/tissue/picture.py
"""

import matplotlib.pyplot as plt
from PIL import Image
from sections import DATA, ROOT, TRUTH, read

import mmc

cortex, brain = read("151673"), mmc.io.read(DATA / "vendor" / "xenium_mouse_brain")
for adata, n_clusters in [(cortex, 7), (brain, None)]:
    mmc.pp.spatial_pca(adata)
    mmc.tl.cluster(adata, n_clusters)
_, axes = plt.subplots(1, 3, figsize=(11, 3.3), width_ratios=[1, 1, 1.75], layout="constrained")
titles = ["Visium: 7 domains", "the published layers"]
mmc.pl.domains(cortex, truth=TRUTH, title=titles, legend_loc="on data", ax=axes[:2])
file = ROOT / "docs" / "figures" / "layers.png"
title = f"Xenium: {brain.n_obs:,} cells, with no setting given"
mmc.pl.domains(brain, title=title, legend_loc=None, size=1.4, ax=axes[2], save=file, dpi=120)
Image.open(file).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, 2).save(
    file, optimize=True
)
