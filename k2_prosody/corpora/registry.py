"""The `prepare_<corpus>()` functions, by name."""

from __future__ import annotations

import importlib
import inspect
import typing
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from k2_prosody.support.config import converted
from k2_prosody.support.errors import ProsodyError

if TYPE_CHECKING:
    from lhotse import CutSet

__all__ = ["CORPORA", "prepare_corpus"]

# Each name is a module of this package that defines `prepare_<name>(corpus_dir, ...)`.
CORPORA = (
    "an4",
    "asterisk",
    "atr",
    "ester",
    "generic",
    "librispeech",
    "numbers",
    "rnc",
    "wsj",
)


def prepare_corpus(
    name: str, corpus_dir: str | Path | None, work_dir: str | Path | None = None, **options: Any
) -> dict[str, CutSet]:
    """The train, dev and test cuts of one of ``CORPORA``, by those names.

    Args:
        corpus_dir: Its folder, or ``None`` for a corpus that can fetch itself.
        work_dir: Receives audio that has to be decoded or renamed for Lhotse.
        options: The keyword arguments of that corpus's own function.
    """
    if name not in CORPORA:
        raise ProsodyError(f"Unknown corpus {name!r}; the known ones are {', '.join(CORPORA)}.")
    module = importlib.import_module(f"k2_prosody.corpora.{name}")
    prepare: Callable[..., dict[str, CutSet]] = getattr(module, f"prepare_{name}")
    folder, *others = inspect.signature(prepare).parameters.values()
    names = [parameter.name for parameter in others]
    known = [option for option in names if option != "work_dir"]
    if unknown := sorted(set(options) - set(known)):
        raise ProsodyError(
            f"Corpus {name} has no option {unknown[0]!r}; it has {', '.join(known) or 'none'}."
        )
    if corpus_dir is None and folder.default is inspect.Parameter.empty:
        raise ProsodyError(f"Corpus {name} needs its folder: pass --corpus DIR.")
    hints = typing.get_type_hints(prepare)
    options = {
        key: converted(hints[key], value, f"corpus {name}", key) for key, value in options.items()
    }
    if "work_dir" in names:
        options["work_dir"] = work_dir
    return prepare(corpus_dir, **options)
