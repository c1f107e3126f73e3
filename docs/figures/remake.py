"""Remake the pictures of the README, the guide and the list of notebooks.

    ECGSPCA_DATA=DATA python docs/figures/remake.py [record] [study] [notebooks]

DATA is the folder that docs/validation.md describes. This needs the extra `dev`, and Chromium.
The numbers that the guide quotes are printed, so that they can be checked against its text.
"""

import base64
import io
import os
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import ecgspca
from ecgspca import plots

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
RECORD, LEAD = "s0322lre", "V5"
# Chromium's own services stay off, so that nothing reaches the network.
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def save(picture: Figure | bytes, path: Path) -> None:
    """Write a PNG with few colours, which makes it about a third of the size."""
    if isinstance(picture, Figure):
        drawn = io.BytesIO()
        picture.savefig(drawn, dpi=150)
        picture = drawn.getvalue()
    image = Image.open(io.BytesIO(picture)).convert("RGB")
    few = image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    few.save(path, optimize=True)


def screenshot(page: Path) -> bytes:
    with sync_playwright() as playwright:
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        tab = browser.new_page(viewport={"width": 1366, "height": 900})
        tab.goto(page.as_uri())
        tab.keyboard.press("n")
        return tab.screenshot()


def record(scratch: Path) -> None:
    # The review page shows the source's path, which should be the record's name alone.
    os.chdir(Path(os.environ["ECGSPCA_DATA"]) / "ptb-leads")
    analysis = ecgspca.analyze(RECORD, lead=LEAD, adjust=True)
    save(plots.plot_modes(analysis), HERE / "modes.png")
    save(plots.plot_beats(analysis), HERE / "marks.png")
    save(analysis.plot(), HERE / "overlay.png")
    save(screenshot(analysis.save(scratch) / "review.html"), HERE / "review.png")

    leads = ecgspca.analyze_leads(RECORD, lead="all")
    figure = Figure(figsize=(8, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    for ax, title, result in [(left, "Lead II", leads["II"]), (right, "All leads at once", leads)]:
        plots.plot_qt(result, ax=ax)
        ax.set_title(title, loc="left")
        ax.set_ylim(result.qt.qt_ms - 5, result.qt.qt_ms + 5)
        print(title, result.qt)
    save(figure, HERE / "qt.png")
    print(pd.Series(analysis.measures()).to_string(), *analysis.warnings, sep="\n")


def study(scratch: Path) -> None:
    config = tomllib.loads((ROOT / "configs/ptb.toml").read_text("utf-8"))
    records = pd.read_csv(ROOT / "configs" / config["records"])
    records["source"] = records["source"].str.rsplit("/").str[-1]
    local = {"records": records, "source_root": f"{os.environ['ECGSPCA_DATA']}/ptb-cohort"}
    result = ecgspca.run_study(config | local | {"record_reports": False}, out=scratch)
    save(result.plot(), HERE / "groups.png")
    save(result.plot_group_curves(), HERE / "group-curves.png")
    for table in (result.characteristics, result.comparisons, result.models):
        print(table.to_string())


def notebooks(scratch: Path) -> None:
    """Run each notebook, and keep the figure of the cell that is tagged "thumbnail"."""
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        notebook = nbformat.read(path, 4)
        nbclient.NotebookClient(notebook, resources={"metadata": {"path": scratch}}).execute()
        (cell,) = [cell for cell in notebook.cells if "thumbnail" in cell.metadata.get("tags", [])]
        picture = base64.b64decode(cell.outputs[-1].data["image/png"])
        save(picture, path.parent / "figures" / f"{path.name.split('-')[0]}.png")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (record, study, notebooks)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
