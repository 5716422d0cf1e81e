"""The package's shape: imports go one way, and whatever is imported is declared and pinned."""

import ast
import re
import sys
from importlib import metadata
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "k2_prosody"
LAYERS = [
    "support",
    "text",
    "timed_text",
    "features",
    "intonation",
    "lattice",
    "corpora",
    "aligner",
    "hmm",
    "phrasing",
    "network",
    "templates",
    "scorers",
    "word_prosody",
    "evaluation",
    "model_folder",
    "output",
    "decoding",
    "tuning",
    "steps",
    "recipes",
    "studies",
    "cli",
    # Released import paths, which no code of the package uses.
    "annotations",
    "rescoring",
]


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imported_names(path):
    """The full dotted name of everything a file imports, at any depth."""
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(path.relative_to(ROOT).parts[: -node.level]) if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


def canonical(requirement):
    return re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", requirement)[0]).lower()


@pytest.fixture(scope="module")
def project():
    tomllib = pytest.importorskip("tomllib")
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def declared(project):
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    return {canonical(requirement) for group in groups for requirement in group}


def test_every_package_has_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/*.py")} == set(LAYERS)


def test_imports_go_one_way():
    upward = [
        f"{path.relative_to(ROOT)} imports {'.'.join(name)}"
        for depth, layer in enumerate(LAYERS)
        for path in (PACKAGE / layer).rglob("*.py")
        for name in imported_names(path)
        if name[0] == "k2_prosody" and set(name[1:2]) & set(LAYERS[depth + 1 :])
    ]
    assert upward == []


def test_every_imported_library_is_declared(project):
    providers, known = metadata.packages_distributions(), declared(project)
    providers["parselmouth"] = ["praat-parselmouth"]  # A bare extension, which Python 3.11 misses.
    libraries = {name[0] for path in PACKAGE.rglob("*.py") for name in imported_names(path)}
    libraries -= {*sys.stdlib_module_names, "k2_prosody", "k2"}
    undeclared = {
        name for name in libraries if not known & set(map(canonical, providers.get(name, [name])))
    }
    assert undeclared == set()


def test_every_install_hint_names_a_real_extra(project):
    hinted = {
        node.args[1].value
        for path in PACKAGE.rglob("*.py")
        for node in nodes(path)
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "require"
    }
    assert hinted and hinted <= set(project["optional-dependencies"])


def test_every_declared_library_is_pinned(project):
    lines = (ROOT / "scripts" / "requirements" / "constraints.txt").read_text().splitlines()
    assert declared(project) - {canonical(line) for line in lines if "==" in line} == {"k2-prosody"}
