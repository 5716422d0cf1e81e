"""Install k2: the build on PyPI, which plain pip gets wrong, or one from k2's own index."""

from __future__ import annotations

import hashlib
import importlib.util
import logging
import platform
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.k2_index import best_wheel, index_wheels, official_pages
from k2_prosody.support.k2_runtime import import_torch

__all__ = ["OFFICIAL_INDEX", "Environment", "check_hash", "install_k2", "probe_k2", "wheel_hash"]

OFFICIAL_INDEX = "official"
_log = logging.getLogger(__name__)

_K2_VERSION, _TORCH_VERSION, _BACKEND = "1.23.4", "1.13.1", "cuda11.7"
_NO_REASON = "it gave no reason"
_LENIENT_PIP = "pip==24.3.1"
_SHA256_BY_PYTHON = {
    "3.10": "1404589732fdb7f6f5bf62297a20dd73318b7b4f2e10dd52dc3d5b6669688a4c",
    "3.11": "5b5f709b12b9cd092b583984d0b7d940c9f898101259c998d68d1f4adefa48d4",
}
_PROBE = """
import sys
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.k2_runtime import import_k2
try:
    k2 = import_k2()
except ProsodyError as error:
    sys.exit(str(error))
k2.shortest_path(k2.linear_fsa([[1]]), use_double_scores=True)
print(getattr(k2, "__dev_version__", None) or getattr(k2, "__version__", "unknown version"))
"""


@dataclass(frozen=True)
class Environment:
    """What a build of k2 must match."""

    python: str
    torch: str
    backend: str
    """torch's: ``cpu``, or a toolkit and its version, such as ``cuda11.7``."""
    system: str

    @classmethod
    def current(cls) -> Environment:
        """That of this process."""
        torch = import_torch()
        toolkits = {"cuda": torch.version.cuda, "rocm": getattr(torch.version, "hip", None)}
        backends = [name + ".".join(v.split(".")[:2]) for name, v in toolkits.items() if v]
        return cls(
            python=f"{sys.version_info[0]}.{sys.version_info[1]}",
            torch=torch.__version__.split("+")[0],
            backend=backends[0] if backends else "cpu",
            system=f"{platform.system()} {platform.machine()}",
        )


def probe_k2() -> tuple[str | None, str | None]:
    """Try k2 in a new process, since a bad build can crash.

    Returns:
        Its version and ``None`` if it works, or else ``None`` and the reason why it does not.
    """
    done = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, text=True)
    if done.returncode == 0:
        return _last_line(done.stdout), None
    if done.returncode < 0:
        return None, f"k2 crashes with signal {-done.returncode}: run `k2-prosody install-k2`."
    return None, _last_line(done.stderr)


def wheel_hash(environment: Environment) -> str:
    """The SHA-256 of PyPI's k2 for `environment`; where there is none, say what to do instead."""
    found = (environment.torch, environment.backend, environment.system)
    if (
        found == (_TORCH_VERSION, _BACKEND, "Linux x86_64")
        and environment.python in _SHA256_BY_PYTHON
    ):
        return _SHA256_BY_PYTHON[environment.python]
    raise ProsodyError(
        f"PyPI has no k2 for torch {environment.torch} ({environment.backend}) with Python "
        f"{environment.python} on {environment.system}. Run `k2-prosody install-k2 --index`, which "
        f"takes the build `+{environment.backend}.torch{environment.torch}` from "
        f"{official_pages(environment.backend)[0]}."
    )


def check_hash(wheel: Path, sha256: str) -> None:
    """Refuse a file that is not the published one."""
    found = hashlib.sha256(wheel.read_bytes()).hexdigest()
    if found != sha256:
        raise ProsodyError(f"{wheel.name} has SHA-256 {found}, not {sha256}; it was not installed.")


def install_k2(index: str | None = None) -> bool:
    """Install k2 unless it works already, and say whether it did. torch and NumPy are not touched.

    ``index`` is ``None`` for the build on PyPI, :data:`OFFICIAL_INDEX` for k2's own wheel index, or
    the address or path of a copy of that.
    """
    if probe_k2()[1] is None:
        return False
    environment = Environment.current()
    if importlib.util.find_spec("pip") is None:
        raise ProsodyError("This environment has no pip: run `python -m ensurepip` first.")
    if index is None:
        _install_from_pypi(environment)
    else:
        _install_from_index(environment, index)
    if problem := probe_k2()[1]:
        raise ProsodyError(f"k2 was installed, but does not work. {problem}")
    return True


def _install_from_index(environment: Environment, index: str) -> None:
    pages = official_pages(environment.backend) if index == OFFICIAL_INDEX else [index]
    wheels = [wheel for page in pages for wheel in index_wheels(page)]
    if not wheels:
        raise ProsodyError(f"{pages[0]} lists no k2 wheels.")
    wheel = best_wheel(wheels, environment.torch, environment.backend)
    if wheel.backend != environment.backend:
        _log.info("There is no k2 for %s; a CPU build is enough here.", environment.backend)
    _log.info("Installing %s", wheel.url)
    _pip("install", wheel.url, "--force-reinstall", "--no-index")


def _install_from_pypi(environment: Environment) -> None:
    sha256 = wheel_hash(environment)
    with tempfile.TemporaryDirectory() as folder:
        wheel = _download(environment.python, Path(folder))
        check_hash(wheel, sha256)
        well_named = wheel.rename(wheel.with_name(f"k2-{_K2_VERSION}-py3-none-any.whl"))
        _pip("install", str(well_named), "--force-reinstall")
    _mend_recorded_tag()


def _download(python: str, folder: Path) -> Path:
    """Fetch the wheel tagged `py3.11`, say, which is not a valid tag.

    A recent pip refuses such a name, so an older one is run from its wheel. That reads the two
    tags `py3` and `11`, and would take any `py3`; only "implementation 1, version 1" matches `11`.
    """
    _pip("download", _LENIENT_PIP, "--only-binary=pip", f"--dest={folder}")
    _pip(
        "download",
        f"k2=={_K2_VERSION}",
        f"--implementation={python[-2]}",
        f"--python-version={python[-1]}",
        "--abi=none",
        "--platform=any",
        "--ignore-requires-python",
        f"--dest={folder}",
        program=next(folder.glob("pip-*.whl")) / "pip",
    )
    return next(folder.glob("k2-*.whl"))


def _mend_recorded_tag() -> None:
    """The invalid tag stays in k2's metadata, where it would crash a recent `pip check`."""
    importlib.invalidate_caches()
    record = next(
        Path(file.locate()) for file in metadata.files("k2") or () if file.name == "WHEEL"
    )
    record.write_text(re.sub(r"Tag: \d+-none-any\n", "", record.read_text()))


def _pip(command: str, package: str, *options: str, program: Path | None = None) -> None:
    pip = [sys.executable, str(program)] if program else [sys.executable, "-m", "pip"]
    arguments = [command, package, "--no-deps", "--disable-pip-version-check", *options]
    done = subprocess.run([*pip, *arguments], capture_output=True, text=True)
    if done.returncode:
        last_error = " ".join(done.stderr.rpartition("ERROR:")[2].split())[-400:]
        raise ProsodyError(f"pip could not {command} {package}: {last_error or _NO_REASON}")


def _last_line(text: str) -> str:
    return (text.strip().splitlines() or [_NO_REASON])[-1]
