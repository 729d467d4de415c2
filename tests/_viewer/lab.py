"""A JupyterLab on loopback, for the widget's test and its benchmark."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager


@contextmanager
def notebook_in(page, folder, codes):
    """Open a notebook of these cells, and give a function that runs one by its number."""

    def run_cell(number):
        page.locator(".jp-CodeCell .cm-content").nth(number).click()
        page.keyboard.press("Control+Enter")

    empty = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None}
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python"}}
    cells = [empty | {"source": code} for code in codes]
    notebook = {"cells": cells, "metadata": kernel, "nbformat": 4, "nbformat_minor": 4}
    (folder / "a.ipynb").write_text(json.dumps(notebook))
    folders = ["JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR"]
    offline = ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    offline.append("--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate")
    server = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "jupyterlab",
            "--no-browser",
            "--allow-root",
            "--ip=127.0.0.1",
            *offline,
        ],
        cwd=folder,
        env=os.environ | dict.fromkeys(folders, str(folder / "jupyter")),
    )
    try:
        for _ in range(1200):
            if list(folder.glob("jupyter/jpserver-*-open.html")):
                break
            time.sleep(0.1)
        info = json.loads(next(folder.glob("jupyter/jpserver-*.json")).read_text())
        page.goto(f"{info['url']}lab/tree/a.ipynb?token={info['token']}")
        page.get_by_text("| Idle").wait_for()
        yield run_cell
    finally:
        server.terminate()
        server.wait(60)
