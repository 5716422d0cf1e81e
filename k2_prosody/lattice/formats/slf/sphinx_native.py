"""PocketSphinx's own lattice format, which is its default, rewritten line for line as SLF."""

import math
import re
from pathlib import Path

from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import excerpt, parse_number

__all__ = ["as_slf"]

_LOG_BASE = re.compile(r"^# *-logbase +(\S+)", re.M)
_FRAMES_PER_SECOND = 100


def as_slf(text: str, path: str | Path) -> str:
    """Rewrite a lattice. As in PocketSphinx's SLF, a word starts at its node.

    The result has as many lines, so that messages about it name the right ones.
    """
    found = _LOG_BASE.search(text)
    base = parse_number(found[1], "the log base", path, 1) if found else 1.0001
    lines, section = [], ""
    for number, line in enumerate(text.split("\n"), 1):
        match line.partition(" ;")[0].split():
            case []:
                lines.append("")
            case [first, *_] if first.startswith("#"):
                lines.append("")
            case ["Frames", _]:
                lines.append(f"base={base if base > 0 else math.e!r}")
            case ["Nodes", count, *_]:
                section = "Nodes"
                lines.append(f"N={count}")
            case ["Initial", node]:
                lines.append(f"start={node}")
            case ["Final", node]:
                lines.append(f"end={node}")
            case ["BestSegAscr" | "Edges" | "End" as section, *_]:
                lines.append("")
            case [node, word, frame, _, _] if section == "Nodes" and frame.isdecimal():
                lines.append(f"I={node} t={int(frame) / _FRAMES_PER_SECOND} W={word}")
            case [source, target, score] if section == "Edges":
                lines.append(f"J={number} S={source} E={target} a={score}")
            case _ if section == "BestSegAscr":
                lines.append("")
            case _:
                cause = f"expected a node or an edge of Sphinx's own format, not {excerpt(line)}"
                raise InputError(path, cause, f"line {number}")
    if section != "End":
        raise InputError(path, "is a lattice in Sphinx's own format with no End; is it cut short?")
    return "\n".join(lines)
