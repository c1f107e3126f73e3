"""The README, the docs and the notebooks do what they say."""

import re
import shlex
from dataclasses import fields
from pathlib import Path

import pytest

import ecgspca
from ecgspca.beats import REASONS
from ecgspca.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "notebooks/README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
NUMBER = r"\d+(?:\.\d+)?"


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


def test_the_guides_record_gives_the_summary_that_it_quotes(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in blocks("docs/guide.md", "console")[0].splitlines():
        words = [re.sub(r"physionet:.*/", "", word) for word in shlex.split(line)[1:]]
        words[1] = str(data / "ptb-leads" / words[1])
        capsys.readouterr()
        assert main([*words, "--no-report"] if words[0] == "analyze" else words) == 0
    quoted = blocks("docs/guide.md", "text")[0].splitlines()
    printed = capsys.readouterr().out.splitlines()[1:-1]
    assert [re.sub(NUMBER, "", x) for x in printed] == [re.sub(NUMBER, "", x) for x in quoted]
    found, expected = (list(map(float, re.findall(NUMBER, str(x)))) for x in (printed, quoted))
    assert found == pytest.approx(expected, rel=0.15, abs=0.15)


def test_the_guide_quotes_its_studys_files():
    assert text("configs/ptb.toml").endswith(blocks("docs/guide.md", "toml")[0])
    assert text("configs/ptb.csv").startswith(blocks("docs/guide.md", "csv")[0])


def test_every_picture_is_shown_and_small():
    shown = "".join(map(text, PAGES))
    for picture in [*ROOT.glob("docs/figures/*.png"), *ROOT.glob("notebooks/figures/*.png")]:
        assert f'figures/{picture.name}"' in shown
        assert picture.stat().st_size < 100_000


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda p: p.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    pictures = [(path, "") for path in re.findall(r'<img src="([^"]*)"', text(page))]
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text(page)) + pictures:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_page_and_notebook_is_listed():
    for index, folder in {"README.md": "docs/", "notebooks/README.md": ""}.items():
        paths = (ROOT / "docs").glob("*.md") if folder else NOTEBOOKS
        assert [path.name for path in paths if f"]({folder}{path.name})" not in text(index)] == []


def test_the_files_that_the_architecture_names_exist():
    names = re.findall(r"`([\w/]+(?:/|\.py|\.js))`", text("docs/architecture.md"))
    assert len(names) > 20
    package = Path(ecgspca.__file__).parent
    folders = [ROOT, package.parent, *package.glob("**/")]
    assert [name for name in names if not any((f / name).exists() for f in folders)] == []


def test_every_output_reason_and_public_name_is_documented(analysis):
    summary = analysis.summary()
    keys = [*summary, *analysis.measures(), *analysis.beats.table, *summary["alternans"]]
    keys += summary["waves"]
    keys += [key for key in summary["components"][0] if f"pc_1_{key}" not in analysis.measures()]
    public = [*ecgspca.__all__, *ecgspca.plots.__all__, *ecgspca.simulate.__all__]
    for page, names in {
        "outputs": {re.sub(r"pc_\d_", "pc_J_", key) for key in keys},
        "beats": REASONS,
        "python": {*public, *(field.name for field in fields(analysis.modes))} - {"__version__"},
    }.items():
        assert [n for n in names if not re.search(rf"[`.]{n}[`(]", text(f"docs/{page}.md"))] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_a_notebook_runs_and_shows_each_figure_once(path, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "store it without outputs"
    nbclient.NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    pictures = [sum("image/png" in output.get("data", {}) for output in cell) for cell in outputs]
    assert max(pictures) == 1
    (thumbnail,) = [cell for cell in notebook.cells if "thumbnail" in cell.metadata.get("tags", [])]
    assert "image/png" in thumbnail.outputs[-1].data
    assert not [
        output.text for cell in outputs for output in cell if output.get("name") == "stderr"
    ]
