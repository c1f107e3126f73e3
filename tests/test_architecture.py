"""Imports run one way, and an analysis loads no library that it does not need."""

import ast
import subprocess
import sys
from pathlib import Path

import ecgspca

PACKAGE = Path(ecgspca.__file__).parent
# A package imports only from those before it.
LAYERS = [
    "_version", "errors", "_util", "settings", "pca", "io", "simulate", "beats", "model",
    "components", "measures", "results", "storage", "study", "report", "plots", "reproduce", "cli",
    "__init__", "__main__",
]  # fmt: skip
# Each is behind a public convenience, and is imported only when that is used.
UPWARD = {
    ("io/opening.py", "simulate"),  # example:NAME
    ("beats/beats.py", "report"),  # The summary in a notebook
    ("results/base.py", "storage"),  # save(), ==
    ("results/base.py", "report"),  # save()
    ("results/record.py", "report"),  # explore(), and the summary in a notebook
    ("results/record.py", "plots"),  # plot()
    ("results/windows.py", "plots"),
    ("results/leads.py", "plots"),
    ("results/study.py", "report"),
    ("results/study.py", "storage"),  # study["id"]
    ("study/running.py", "report"),  # run_study writes the report
}


def imports():
    """Yield each import of ours: the file, its package, the module, and whether it is hidden."""
    for path in PACKAGE.rglob("*.py"):
        tree, name = ast.parse(path.read_text("utf-8")), path.relative_to(PACKAGE)
        functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
        hidden = {inner for function in functions for inner in ast.walk(function)}
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                modules = [f"{node.module}.{alias.name}" for alias in node.names]
            else:
                modules = [a.name for a in node.names] if isinstance(node, ast.Import) else []
            for module in {module_of(m) for m in modules if m.startswith("ecgspca.")}:
                yield name.as_posix(), name.parts[0].removesuffix(".py"), module, node in hidden


def module_of(name):
    path = Path(*name.split(".")[1:])
    for candidate in (path, path.parent):
        for file in (candidate / "__init__.py", Path(f"{candidate}.py")):
            if (PACKAGE / file).is_file():
                return file.as_posix()
    raise AssertionError(name)


def package_of(module):
    return module.split("/")[0].removesuffix(".py")


def test_imports_run_one_way_but_for_the_listed_conveniences():
    upward = [
        (file, package_of(module), is_hidden)
        for file, package, module, is_hidden in imports()
        if LAYERS.index(package_of(module)) > LAYERS.index(package)
    ]
    assert set(upward) == {(*exception, True) for exception in UPWARD}


def test_without_those_no_files_form_a_cycle():
    from graphlib import TopologicalSorter

    needs = {}
    for file, _, module, _ in imports():
        if (file, package_of(module)) not in UPWARD:
            needs.setdefault(file, set()).add(module)
    assert len(list(TopologicalSorter(needs).static_order())) > 50


def test_few_modules_lie_loose_and_few_imports_are_hidden():
    hidden = [
        (file, module)
        for file, package, module, is_hidden in imports()
        if is_hidden and package not in ("cli", package_of(module))
    ]
    assert len(hidden) <= 15, hidden
    assert len(list(PACKAGE.glob("*.py"))) <= 7


def test_an_analysis_without_a_report_loads_no_slow_library(tmp_path):
    script = (
        "import sys; from ecgspca.cli import main; "
        "main('analyze example:mitdb-208 --duration 90 --no-report --out out'.split()); "
        "print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "ecgspca.measures.shape" in loaded
    slow = {"matplotlib", "neurokit2", "scipy.signal", "scipy.stats", "sklearn", "statsmodels"}
    assert not loaded & slow
