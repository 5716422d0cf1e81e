"""What a model inherits when its training goes on from another model."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import reduce
from pathlib import Path
from typing import Any, get_args

from k2_prosody.model_folder.config import ModelConfig
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.tuned_systems import InputKind
from k2_prosody.support.config import from_mapping, merged
from k2_prosody.support.errors import InputError
from k2_prosody.text.lexicon import Lexicon

__all__ = ["check_start", "continued_config", "inherit_tuning"]

_GOING_ON = {"epochs": 5.0, "learning_rate": 0.005}  # for a network that is already trained
_FIXED = ("language", "features", "hmm", "phone_aligner")
_NETWORK_SIZE = ("network.width", "network.layers", "network.bottleneck", "network.max_states")


def continued_config(start: Model, changes: Mapping[str, Any], source: str | Path) -> ModelConfig:
    """The settings of ``start`` with a user's ``changes``. Scorers named there are added.

    Raises:
        InputError: It names ``source``, and a setting that the parts of ``start`` depend on.
    """
    has_network = "network" in start.stamps
    inherited = merged(asdict(start.config), {"network": _GOING_ON} if has_network else {})
    config = from_mapping(ModelConfig, merged(inherited, changes), source)
    for key in _FIXED + _NETWORK_SIZE * has_network:
        old, new = (reduce(getattr, key.split("."), each) for each in (start.config, config))
        if old != new:
            raise InputError(source, f"cannot change, as {start.name} was trained with it", key)
    return config


def check_start(start: Model, folder: Path, lexicon: Lexicon) -> None:
    """Raise if ``start`` would be overwritten, or has never heard most of the lexicon's phones."""
    if folder.resolve() == start.folder.resolve():
        raise InputError(folder, "is the model that training starts from; name a new folder")
    unknown = sorted(set(lexicon.phones) - set(start.hmm.phones))
    if 2 * len(unknown) > len(lexicon.phones):
        raise InputError(
            start.name,
            f"lacks {len(unknown)} of the lexicon's {len(lexicon.phones)} phones, such as "
            f"{' '.join(unknown[:5])}. Use a lexicon with its phones, or train a new model",
        )


def inherit_tuning(start: Model, model: Model) -> None:
    """Give ``model`` the systems and priors of ``start``, except where it has its own."""
    for kind in get_args(InputKind):
        known, had_systems = set(model.columns_for(kind)), model.tuned(kind).usable()
        pairs = (start.tuned(kind), model.tuned(kind)), (start.priors(kind), model.priors(kind))
        for old, new in pairs:
            for name, (system, record) in old.usable().items():
                if new.record(name) is None and set(system.columns) <= known:
                    new.save(name, system, record)
        if not had_systems and start.tuned(kind).default in model.tuned(kind).names:
            model.tuned(kind).set_default(start.tuned(kind).default)
