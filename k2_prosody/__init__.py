"""Prosodic and template rescoring of speech recognisers' lattices and N-best lists.

The pipeline is :func:`extract`, :func:`train`, :func:`tune` and :class:`Rescorer`.

The names below load on first use, so importing the package does not import torch.
"""

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

from k2_prosody.support import caches as _caches
from k2_prosody.support import errors as _errors

# Type checkers and editors cannot follow the lazy loading, so they are told each name.
# ruff: noqa: F401
if TYPE_CHECKING:
    from k2_prosody.lattice.formats.icefall.conversion import IcefallOptions
    from k2_prosody.lattice.formats.nbest.files import read_nbest, write_nbest
    from k2_prosody.lattice.formats.nbest.lists import Hypothesis, NbestList
    from k2_prosody.lattice.formats.protocol import LatticeFormat
    from k2_prosody.lattice.formats.registry import register_lattice_format
    from k2_prosody.lattice.formats.sources import read_lattices
    from k2_prosody.lattice.word_lattice import WordLattice
    from k2_prosody.output.result import Result
    from k2_prosody.scorers.protocol import ScoreFsa, Scorer
    from k2_prosody.scorers.registry import register_scorer
    from k2_prosody.steps.annotate import annotate
    from k2_prosody.steps.extract import extract
    from k2_prosody.steps.rescore import Rescorer
    from k2_prosody.steps.train import train
    from k2_prosody.steps.tune import tune
    from k2_prosody.support.errors import ProsodyError

__version__ = "0.2.0"

with suppress(_errors.ProsodyError):  # It is raised again when a step or a command is asked for.
    _caches.place_numba_cache()

_HOMES = {
    "Hypothesis": "k2_prosody.lattice.formats.nbest.lists",
    "IcefallOptions": "k2_prosody.lattice.formats.icefall.conversion",
    "LatticeFormat": "k2_prosody.lattice.formats.protocol",
    "NbestList": "k2_prosody.lattice.formats.nbest.lists",
    "ProsodyError": "k2_prosody.support.errors",
    "Rescorer": "k2_prosody.steps.rescore",
    "Result": "k2_prosody.output.result",
    "ScoreFsa": "k2_prosody.scorers.protocol",
    "Scorer": "k2_prosody.scorers.protocol",
    "WordLattice": "k2_prosody.lattice.word_lattice",
    "annotate": "k2_prosody.steps.annotate",
    "extract": "k2_prosody.steps.extract",
    "read_lattices": "k2_prosody.lattice.formats.sources",
    "read_nbest": "k2_prosody.lattice.formats.nbest.files",
    "register_lattice_format": "k2_prosody.lattice.formats.registry",
    "register_scorer": "k2_prosody.scorers.registry",
    "train": "k2_prosody.steps.train",
    "tune": "k2_prosody.steps.tune",
    "write_nbest": "k2_prosody.lattice.formats.nbest.files",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name != "ProsodyError":
        _caches.place_numba_cache()
    globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]
