"""The generated reference covers every export and command."""

import runpy
from pathlib import Path

import pytest

import k2_prosody
from k2_prosody.cli.main import main

SCRIPT = runpy.run_path(str(Path(__file__).parent.parent / "scripts" / "api_reference.py"))


def test_every_export_and_command_has_a_section():
    page = SCRIPT["page"]()
    commands = [f"k2-prosody {name}" for name in main.list_commands(None)]
    assert [name for name in (*k2_prosody.__all__, *commands) if f"### {name}\n" not in page] == []
    assert page.count("```") % 2 == 0 and " at 0x" not in page


def test_the_check_fails_on_a_stale_page_and_leaves_it_alone(tmp_path, monkeypatch):
    path = tmp_path / "api.md"
    monkeypatch.setattr("sys.argv", ["api_reference.py", str(path), "--check"])
    path.write_text(SCRIPT["page"](), encoding="utf-8")
    SCRIPT["main"]()
    path.write_text("stale")
    with pytest.raises(SystemExit, match="out of date"):
        SCRIPT["main"]()
    assert path.read_text() == "stale"


def test_arguments_become_a_list_and_examples_code():
    docstring = "Do ``it``.\n\nArgs:\n    a: One,\n        or: two.\n\n>>> f(1)\n2"
    lines = [line for line in SCRIPT["markdown"]("\n" + docstring).splitlines() if line]
    expected = ["Do `it`.", "**Args**", "- `a`: One,", "  or: two.", "```pycon", ">>> f(1)", "2"]
    assert lines == [*expected, "```"]
