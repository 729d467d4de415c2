"""Run the tutorials and the pages of examples. With --write, store their outputs and pictures.

    python docs/run_examples.py [--write] [PAGE ...]

With MMC_TEST_DATA, local copies stand in for the downloads. Without it, the pages that need a
Xenium folder are skipped.
"""

import argparse
import base64
import io
import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook
from PIL import Image

DOCS = Path(__file__).resolve().parent
DATA = os.environ.get("MMC_TEST_DATA") and Path(os.environ["MMC_TEST_DATA"]).resolve()
XENIUM = "xenium_mouse_brain"
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n!\[.*?\]\((.*?)\))?", re.DOTALL)

SETUP = """
%matplotlib inline
import mmc
mmc.settings.progress = False
"""
LOCAL_COPIES = f"""
_genes = mmc.io.read({f"{DATA}/vendor/spaceranger1_human_lung"!r}).var
_symbols = dict(zip(_genes["gene_ids"], _genes.index))

def _local_copy(section):
    adata = mmc.io.read({f"{DATA}/dlpfc/"!r} + section + ".h5ad")
    adata.var_names = [_symbols.get(name, name) for name in adata.var_names]
    return adata

mmc.datasets.dlpfc = _local_copy
"""


def execute(notebook):
    """Run a notebook in an empty folder, and keep only the outputs that a reader wants."""
    notebook.cells.insert(0, new_code_cell(SETUP + (LOCAL_COPIES if DATA else "")))
    with TemporaryDirectory() as folder:
        if DATA:
            Path(folder, XENIUM).symlink_to(DATA / "vendor" / XENIUM)
        where = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=600, resources=where, record_timing=False).execute()
    del notebook.cells[0]
    notebook.metadata["language_info"] = {"name": "python"}
    for number, cell in enumerate((c for c in notebook.cells if c.cell_type == "code"), 1):
        # Warnings and coloured log lines hold local paths and terminal codes.
        cell.outputs = [
            output
            for output in cell.outputs
            if output.get("name") != "stderr" and "\x1b" not in output.get("text", "")
        ]
        for numbered in [cell, *cell.outputs]:
            if "execution_count" in numbered:
                numbered.execution_count = number
        for data in (output.get("data", {}) for output in cell.outputs):
            if "image/png" in data:
                data["image/png"] = base64.b64encode(shrunk(data["image/png"])).decode()


def shrunk(encoded):
    """Return a PNG of at most 128 colours, which is a quarter of the size."""
    image, file = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB"), io.BytesIO()
    image.quantize(128, Image.Quantize.MAXCOVERAGE, 2, dither=Image.Dither.NONE).save(
        file, "png", optimize=True
    )
    return file.getvalue()


def run_tutorial(page, write):
    notebook = nbformat.read(page, 4)
    execute(notebook)
    if write:
        nbformat.write(notebook, page)


def run_gallery(page, write):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    notebook = new_notebook(cells=[new_code_cell(code) for code, _ in blocks])
    execute(notebook)
    for cell, (_, picture) in zip(notebook.cells, blocks, strict=True):
        if picture:
            (encoded,) = (out.data["image/png"] for out in cell.outputs if "data" in out)
            if write:
                (DOCS / picture).write_bytes(base64.b64decode(encoded))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path)
    parser.add_argument("--write", action="store_true")
    args = parser.parse_args()
    galleries = [DOCS / f"{name}.md" for name in ("plots", "measuring", "comparing")]
    for page in args.pages or [*sorted(DOCS.parent.glob("tutorials/*.ipynb")), *galleries]:
        is_possible = DATA or XENIUM not in page.read_text(encoding="utf-8")
        print(page.name if is_possible else f"{page.name}: skipped, as it needs MMC_TEST_DATA")
        if is_possible:
            (run_gallery if page.suffix == ".md" else run_tutorial)(page, args.write)
