"""The size and speed of the report and the widget, as a Markdown table.

    python benchmarks/speed_viewer.py

It needs Chromium and the extra test-browser. Run it on a quiet machine.
"""

import runpy
import shutil
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

from playwright.sync_api import Page, sync_playwright
from timing import Rows, print_table, seconds
from tissue.sections import read

import mmc

LAB = Path(__file__).parents[1] / "tests" / "_viewer" / "lab.py"
# Until the frame after the one that draws, so that the browser's own painting counts too.
REDRAW = """async (key) => {
  const frame = () => new Promise(requestAnimationFrame), start = performance.now();
  document.querySelector("[role=application]").dispatchEvent(new KeyboardEvent("keydown", { key }));
  await frame();
  await frame();
  return performance.now() - start;
}"""
STROKE = """() => { window.answered = new Promise((resolve) => {
  let start;
  addEventListener("pointerup", () => (start = performance.now()), { once: true, capture: true });
  const status = document.querySelector(".mmc-status");
  new MutationObserver(() => {
    if (status.textContent.includes("their result"))
      requestAnimationFrame(() => requestAnimationFrame(() => resolve(performance.now() - start)));
  }).observe(status, { childList: true });
}) }"""


def spread(milliseconds: list[float]) -> tuple[str, str]:
    return f"{statistics.median(milliseconds):.0f} ms", f"slowest {max(milliseconds):.0f} ms"


def report(page: Page, folder: Path) -> Rows:
    adata = mmc.datasets.simulated_cortex(1_000_000, 300)
    mmc.pp.spatial_pca(adata)
    mmc.tl.cluster(adata, 7)
    file = folder / "report.html"
    took = seconds(partial(mmc.io.write_report, adata, file, overwrite=True), 2)
    size = f"{file.stat().st_size / 1e6:.1f} MB"
    yield "the report of 1,000,000 simulated cells", size, f"written in {took:.1f} s", ""
    start = time.perf_counter()
    page.goto(file.as_uri())
    page.wait_for_selector("[aria-busy=false]")
    yield "opening it, until the tissue is drawn", f"{time.perf_counter() - start:.1f} s", "", ""
    keys = ["ArrowLeft", "ArrowUp"] * 4 + ["+"] * 8 + ["-"] * 8
    yield (
        "a redraw, as it is moved and zoomed",
        *spread([page.evaluate(REDRAW, k) for k in keys]),
        "",
    )


def widget(page: Page, folder: Path) -> Rows:
    adata = read("151673")
    mmc.pp.spatial_pca(adata)
    mmc.tl.cluster(adata, 7)
    adata.write_h5ad(folder / "a.h5ad")
    code = "import mmc; mmc.pl.explore(mmc.io.read('a.h5ad'))"
    with runpy.run_path(str(LAB))["notebook_in"](page, folder, [code]) as run_cell:
        run_cell(0)
        times = []
        for stroke in range(8):
            page.get_by_label("Mark as").select_option(index=stroke % 7)
            page.evaluate(STROKE)
            page.get_by_role("application").click(position={"x": 200 + 30 * stroke, "y": 300})
            times.append(page.evaluate("answered"))
    yield "a stroke on 151673 in JupyterLab, until its result is drawn", *spread(times), ""


if __name__ == "__main__":
    mmc.settings.progress = False
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as temporary:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        print_table(
            run(browser.new_page(viewport={"width": 1440, "height": 900}), Path(temporary))
            for run in (report, widget)
        )
