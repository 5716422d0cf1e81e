"""A read-only installation whose user has no home. A file in a folder's place stops even root."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import k2_prosody
from k2_prosody.support import caches

COMPILED = "from k2_prosody.evaluation.wer import count_errors as c; print(c(['a'], ['b']).errors)"


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    root, skipped = (
        tmp_path_factory.mktemp("install"),
        shutil.ignore_patterns("__pycache__", "*.npz"),
    )
    shutil.copytree(Path(k2_prosody.__file__).parent, root / "k2_prosody", ignore=skipped)
    for package in root.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    return root


def run(install, tmp_path, *arguments, **more):
    unset = "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "K2_PROSODY_CACHE"
    variables = {name: value for name, value in os.environ.items() if name not in unset}
    variables |= {"HOME": os.devnull, "TMPDIR": str(tmp_path), **more}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=install, env=variables, capture_output=True, text=True)


@pytest.mark.parametrize("before", ["", "import numba; "])
def test_compiled_code_goes_among_the_temporary_files(install, tmp_path, before):
    done = run(install, tmp_path, "-c", before + COMPILED)
    assert done.stdout == "1\n", done.stderr
    assert any((tmp_path / f"k2_prosody-{os.getuid()}" / "numba").rglob("*.nbi"))


@pytest.mark.parametrize("command", [["doctor"], ["score", "a", "b"]])
def test_with_nowhere_to_write_every_command_says_so(install, tmp_path, command):
    done = run(install, tmp_path, "-m", "k2_prosody", *command, K2_PROSODY_CACHE=os.devnull)
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert "set K2_PROSODY_CACHE" in done.stderr


def test_a_folder_that_others_can_write_is_not_taken(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    usual = caches._private_folder.__wrapped__()
    assert caches._private_folder.__wrapped__() == usual
    usual.chmod(0o777)
    other = caches._private_folder.__wrapped__()
    assert other != usual and other.stat().st_mode & 0o777 == 0o700
