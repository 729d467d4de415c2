import io
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import anndata as ad
import h5py
import numpy as np
import pytest
from PIL import Image

from mmc.datasets import DLPFC_SECTIONS, _dlpfc, dlpfc

COUNTS = "151507_filtered_feature_bc_matrix.h5"
IMAGE = "10X/151507/tissue_lowres_image.png"


def write_10x(adata, path):
    with h5py.File(path, "w") as file:
        for name, values in {
            "barcodes": np.array(adata.obs_names, dtype="S"),
            "data": adata.X.data.astype(np.int32),
            "indices": adata.X.indices,
            "indptr": adata.X.indptr,
            "shape": adata.shape[::-1],
            "features/id": np.array(adata.var_names, dtype="S"),
            "features/name": np.array(["TWICE", "TWICE", *adata.var_names[2:]], dtype="S"),
            "features/feature_type": np.full(adata.n_vars, b"Gene Expression"),
            "features/genome": np.full(adata.n_vars, b"GRCh38"),
        }.items():
            file[f"matrix/{name}"] = values


class Publisher(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.lstrip("/")
        self.server.requests.append(name)
        if self.server.requests.count(name) <= self.server.n_outages:
            self.send_error(503)
            return
        if name not in self.server.files:
            self.send_error(404)
            return
        body = self.server.files[name]
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:1000] if name == self.server.hang_up_during else body)

    def log_message(self, *args):
        pass


@pytest.fixture(scope="module")
def reference(data_dir):
    return ad.read_h5ad(data_dir / "dlpfc" / "151507.h5ad")


@pytest.fixture(autouse=True)
def server(data_dir, reference, tmp_path, monkeypatch):
    """The publisher's files on loopback, in place of both of its addresses."""
    source = data_dir / "dlpfc_source"
    write_10x(reference, tmp_path / COUNTS)
    with HTTPServer(("127.0.0.1", 0), Publisher) as server:
        server.files = {
            file.relative_to(source).as_posix(): file.read_bytes() for file in source.rglob("*.*")
        } | {COUNTS: (tmp_path / COUNTS).read_bytes()}
        server.requests, server.hang_up_during, server.n_outages = [], None, 0
        server.url = f"http://127.0.0.1:{server.server_port}/"
        monkeypatch.setattr(_dlpfc, "_REPOSITORY_URL", server.url)
        monkeypatch.setattr(_dlpfc, "_COUNTS_URL", server.url)
        monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(_dlpfc.settings, "progress", False)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def cached(folder):
    return {f.relative_to(folder).as_posix() for f in folder.rglob("*") if f.is_file()}


def test_a_section_is_downloaded_once(server, reference, tmp_path, monkeypatch):
    monkeypatch.setattr("scanpy.settings", SimpleNamespace(datasetdir=tmp_path))
    dlpfc(151507)
    server.requests.clear()
    adata = dlpfc("151507", cache_dir=tmp_path / "dlpfc")
    assert not server.requests
    assert (adata.X != reference.X).nnz == 0
    assert adata.var_names.is_unique
    np.testing.assert_array_equal(adata.obsm["spatial"], reference.obsm["spatial"])
    assert list(adata.obs["ground_truth"]) == list(reference.obs["ground_truth"])
    slide, expected = adata.uns["spatial"]["151507"], reference.uns["spatial"]["151507"]
    assert slide["scalefactors"] == expected["scalefactors"]
    np.testing.assert_allclose(slide["images"]["lowres"] / 255, expected["images"]["lowres"], 1e-5)


@pytest.mark.parametrize("name", [COUNTS, IMAGE])
@pytest.mark.parametrize("fault", ["absent", "hang-up", "truncated", "login page"])
def test_a_broken_download_is_explained_and_not_cached(server, tmp_path, name, fault):
    whole, cache = server.files.pop(name), tmp_path / "cache"
    if fault != "absent":
        server.files[name] = {"truncated": whole[:-500], "login page": b"<html>"}.get(fault, whole)
    server.hang_up_during = name if fault == "hang-up" else None
    with pytest.raises(OSError, match="Could not download") as error:
        dlpfc("151507", cache_dir=cache)
    assert f"get {server.url}{name} as {cache / name}" in str(error.value)
    assert cached(cache) <= set(server.files) - {name}

    (cache / name).write_bytes(whole)
    assert dlpfc("151507", cache_dir=cache).n_vars == 200


def test_downloads_are_tried_again_and_bring_the_sharp_image(server, tmp_path):
    sharp = np.random.default_rng(0).integers(256, size=(20, 20, 3), dtype=np.uint8)
    Image.fromarray(sharp).save(file := io.BytesIO(), "png")
    server.files["images/151507_tissue_hires_image.png"], server.n_outages = file.getvalue(), 2
    slide = dlpfc(cache_dir=tmp_path / "cache").uns["spatial"]["151507"]
    np.testing.assert_array_equal(slide["images"]["hires"], sharp)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_squidpy_plots_a_section_even_without_the_sharp_image(tmp_path, sq):
    adata = dlpfc(cache_dir=tmp_path / "cache")
    ax = sq.pl.spatial_scatter(adata, color="ground_truth", return_ax=True)
    assert ax.images[0].get_array().shape[:2] == (2000, 2000)  # as Space Ranger makes it


def test_offline_lists_every_file(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match="by hand") as error:
        dlpfc("151676", cache_dir=tmp_path / "cache")
    assert str(error.value).count(f"get {server.url}") == 5
    assert not cached(tmp_path / "cache")


def test_the_sections_are_those_that_have_labels(data_dir):
    labels = (data_dir / "dlpfc_source" / _dlpfc._LABELS).read_text().split()
    assert set(DLPFC_SECTIONS) == set(labels[1::3])
    with pytest.raises(ValueError, match="'151507', '151508'"):
        dlpfc("151511")
