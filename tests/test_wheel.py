"""The package as its users get it: built into a wheel, installed, and run outside the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parent.parent
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-cache-dir"]

# Prints where the package and its model are, and every import hook that could look elsewhere.
PROBE = """
import json, sys
import k2_prosody
hooks = [hook.__module__ for hook in sys.meta_path + sys.path_hooks]
model = k2_prosody.Rescorer.load("english").model
print(json.dumps({"package": k2_prosody.__path__, "model": str(model.folder), "hooks": hooks}))
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def tracked():
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("this is not a git checkout, so its tracked files are not known")
    names = run("git", "ls-files", "-z", cwd=ROOT).split("\0")
    return [name for name in names if (ROOT / name).is_file()]


@pytest.fixture(scope="module")
def wheel(tracked, tmp_path_factory):
    """Built from a copy, since a checkout's old egg-info can list files that no pattern does."""
    project = pytest.importorskip("tomllib").loads((ROOT / "pyproject.toml").read_text())
    for needed in map(Requirement, project["build-system"]["requires"]):
        if not any(
            each.version in needed.specifier for each in metadata.distributions(name=needed.name)
        ):
            pytest.skip(f"building the wheel needs {needed}, from the extra 'dev'")
    source, folder = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("wheel")
    for name in tracked:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    run(*PIP, "wheel", *OFFLINE, "--no-build-isolation", "--wheel-dir", folder, source)
    shutil.rmtree(source)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def environment(wheel, tmp_path_factory):
    """A new virtual environment with the wheel, which borrows the other libraries from this one.

    Python does not run the `.pth` files of a folder that another `.pth` file names. So the hooks
    of an editable install, which would supply whatever the wheel lacks, are not loaded.
    """
    folder = tmp_path_factory.mktemp("environment").resolve()
    venv.create(folder, symlinks=True)
    run(*PIP, "--python", folder, "install", *OFFLINE, "--no-compile", "--ignore-installed", wheel)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    return folder


@pytest.fixture
def installed(environment, tmp_path):
    """Runs a program of the new environment, in a folder that holds the example."""
    shutil.copytree(ROOT / "docs" / "example", tmp_path, dirs_exist_ok=True)
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return lambda program, *arguments: run(
        environment / "bin" / program, *arguments, cwd=tmp_path, env=variables
    )


def test_the_wheel_holds_the_packages_tracked_files_and_no_others(wheel, tracked):
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {name for name in tracked if name.startswith("k2_prosody/")}


def test_the_code_and_the_model_can_come_only_from_the_wheel(installed, environment):
    found = json.loads(installed("python", "-c", PROBE))
    (package,) = map(Path, found["package"])
    assert package.is_relative_to(environment) and Path(found["model"]).is_relative_to(package)
    assert not any("editable" in hook for hook in found["hooks"])


def test_the_installed_command_annotates(installed, tmp_path):
    text = (tmp_path / "audio/austen2.txt").read_text()
    installed("k2-prosody", "annotate", "audio/austen2.flac", "--text", text, "-o", "words.json")
    words = json.loads((tmp_path / "words.json").read_text())["words"]
    assert [word["word"] for word in words] == text.split()
    assert all(word["start"] < word["end"] for word in words)


def test_the_installed_command_rescores_and_reports(installed, tmp_path):
    # The report plays only what was changed, so one list gets a plainly wrong first text.
    lists = [json.loads(line) for line in (tmp_path / "lists.jsonl").read_text().splitlines()]
    first = lists[1]["hypotheses"][0]
    wrong = {"text": "She saw that an ill-disposed old cook.", "score": first["score"] + 1}
    lists[1]["hypotheses"] = [wrong, first]
    (tmp_path / "lists.jsonl").write_text("\n".join(map(json.dumps, lists)))

    installed("k2-prosody", "rescore", "english", "audio", "out", "--nbest", "lists.jsonl", "-j", 1)
    chosen = dict(line.split(" ", 1) for line in (tmp_path / "out/text").read_text().splitlines())
    assert chosen["austen2"] == first["text"].strip()
    for each in lists:
        assert chosen[each["id"]] in [rival["text"].strip() for rival in each["hypotheses"]]

    installed("k2-prosody", "report", "out")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Word error rate" in page and "<audio" in page
    assert all(
        asset.read_text("utf-8") in page for asset in ROOT.glob("k2_prosody/**/report.[cj]s*")
    )
