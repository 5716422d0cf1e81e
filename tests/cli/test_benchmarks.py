import subprocess
import sys
from importlib import import_module
from pathlib import Path

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"


def test_every_benchmark_that_is_offered_has_something_to_run(monkeypatch):
    usage = subprocess.run([sys.executable, SCRIPTS / "bench.py"], capture_output=True, text=True)
    names = usage.stderr.partition("NAME is one of: ")[2].strip().split(", ")
    assert {"dtw", "extract", "nbest", "rescore"} <= set(names)
    monkeypatch.syspath_prepend(SCRIPTS)
    for name in names:
        assert callable(import_module(f"benchmarks.{name}").run)
