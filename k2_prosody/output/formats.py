"""The names of the kinds of file that both commands write. Importing them loads no library."""

from collections.abc import Sequence
from pathlib import Path

from k2_prosody.support.errors import ProsodyError

__all__ = ["SUFFIXES", "check_suffix", "suffixes_of"]

SUFFIXES = {
    "json": ".json",
    "textgrid": ".TextGrid",
    "ctm": ".ctm",
    "srt": ".srt",
    "vtt": ".vtt",
    "csv": ".csv",
    "png": ".png",
    "pdf": ".pdf",
    "svg": ".svg",
}
"""The kinds of file that an annotation can be saved as, by the name of their format."""


def check_suffix(path: str | Path) -> None:
    """Raise ``ProsodyError`` unless ``path`` ends in one of :data:`SUFFIXES`, in any case."""
    if Path(path).suffix.lower()[1:] not in SUFFIXES:
        known = ", ".join(SUFFIXES.values())
        raise ProsodyError(f"{path}: the output's name should end in one of {known}")


def suffixes_of(formats: Sequence[str]) -> list[str]:
    """The suffix of each named format, or a ``ProsodyError`` for a name that is not one."""
    names = [name.lower() for name in ([formats] if isinstance(formats, str) else formats)]
    if unknown := [name for name in names if name not in SUFFIXES]:
        raise ProsodyError(f"There is no format '{unknown[0]}'; known: {', '.join(SUFFIXES)}")
    return [SUFFIXES[name] for name in names]
