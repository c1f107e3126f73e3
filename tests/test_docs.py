"""The README, the docs and the notebooks do what they say."""

import re
import shlex
from pathlib import Path

import pytest

import ecgspca
from ecgspca.beats import REASONS
from ecgspca.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / name).read_text("utf-8")


def blocks(name, language):
    found = re.findall(rf"```{language}\n(.*?)```", text(name), re.DOTALL)
    assert found
    return found


@pytest.mark.parametrize("name", ["README.md", "docs/python.md", "docs/method.md"])
def test_the_python_examples_run(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(name, "python")), {})
    assert capsys.readouterr().out


def test_the_readmes_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks("README.md", "console")).splitlines():
        assert main(shlex.split(line)[1:]) == 0
    assert (tmp_path / "results/mine/report.html").is_file()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_output_reason_and_public_name_is_documented(analysis):
    summary = analysis.summary()
    keys = [*summary, *analysis.measures(), *analysis.beats.table, *summary["alternans"]]
    keys += [key for key in summary["components"][0] if f"pc_1_{key}" not in analysis.measures()]
    for page, names in {
        "outputs": {re.sub(r"pc_\d_", "pc_J_", key) for key in keys},
        "beats": REASONS,
        "python": {*ecgspca.__all__, *ecgspca.plots.__all__, *ecgspca.simulate.__all__}
        - {"__version__"},
    }.items():
        assert [n for n in names if not re.search(rf"[`.]{n}[`(]", text(f"docs/{page}.md"))] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_runs_and_shows_each_figure_once(path, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    nbclient.NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    pictures = [sum("image/png" in output.get("data", {}) for output in cell) for cell in outputs]
    assert max(pictures) == 1
    assert not [
        output.text for cell in outputs for output in cell if output.get("name") == "stderr"
    ]
