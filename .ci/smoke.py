"""Do what needs the dependencies to agree with each other. Run it in an empty folder."""

import anndata
import matplotlib.pyplot as plt
import numpy as np
import squidpy
import zarr

import mmc
from mmc.cli import main

assert main(["demo", "--plot", "demo.png"]) == 0

adata = mmc.datasets.simulated_cortex(600, 60)
adata.write_zarr("slide.zarr")
adata.X = anndata.experimental.read_elem_lazy(zarr.open("slide.zarr", mode="r")["X"])
mmc.pp.spatial_pca(adata)
mmc.tl.cluster(adata, 4)

scales = {"tissue_hires_scalef": 50 / adata.obsm["spatial"].max(), "spot_diameter_fullres": 50.0}
image = np.random.default_rng(0).random((50, 50, 3))
adata.uns["spatial"] = {"slide": {"images": {"hires": image}, "scalefactors": scales}}
assert mmc.pl.domains(adata, show=False).images
plt.savefig("ours.png")
assert mmc.io.write_geojson(adata, "outlines.geojson") and mmc.io.write_report(adata, "report.html")
squidpy.pl.spatial_scatter(adata, color="mmc")
plt.savefig("theirs.png")
