"""Scorers by name."""

from importlib import import_module
from typing import TYPE_CHECKING, TypeVar

from k2_prosody.support.errors import ProsodyError

if TYPE_CHECKING:
    from k2_prosody.scorers.protocol import Scorer

__all__ = ["register_scorer", "scorer_class"]

S = TypeVar("S", bound="type[Scorer]")

# Each module registers its scorer when it is imported.
_BUILT_IN = {
    "duration": "k2_prosody.scorers.duration",
    "f0_boundaries": "k2_prosody.scorers.f0_boundaries",
    "fujisaki": "k2_prosody.scorers.fujisaki",
    "network": "k2_prosody.scorers.network",
    "neural": "k2_prosody.scorers.neural",
    "ngram": "k2_prosody.scorers.ngram",
    "pauses": "k2_prosody.scorers.pauses",
    "phrases": "k2_prosody.scorers.phrases",
    "prosody_templates": "k2_prosody.scorers.prosody_templates",
    "spectral": "k2_prosody.scorers.spectral",
    "stress": "k2_prosody.scorers.stress",
    "templates": "k2_prosody.scorers.templates",
    "word_prosody": "k2_prosody.word_prosody.scorer",
    "word_templates": "k2_prosody.scorers.word_templates",
}
_REGISTERED: dict[str, "type[Scorer]"] = {}


def register_scorer(cls: S) -> S:
    """Class decorator: make a scorer available under its ``name``."""
    _REGISTERED[cls.name] = cls
    return cls


def scorer_class(name: str, module: str | None = None) -> "type[Scorer]":
    """The scorer called ``name``. A user's own is found by importing ``module``."""
    module = module or _BUILT_IN.get(name)
    if name not in _REGISTERED and module:
        try:
            import_module(module)
        except ModuleNotFoundError as error:
            raise ProsodyError(
                f"Scorer '{name}' lives in {module}, which did not import ({error}); "
                "put it on PYTHONPATH"
            ) from error
    if name not in _REGISTERED:
        known = ", ".join(sorted({*_BUILT_IN, *_REGISTERED}))
        raise ProsodyError(f"There is no scorer called '{name}'; known: {known}")
    return _REGISTERED[name]
