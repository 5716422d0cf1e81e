"""Copying a model folder: to tune the copy, or to ship what was learnt and no more."""

import os
import shutil
from collections.abc import Collection, Mapping
from pathlib import Path

from k2_prosody.model_folder.config import ModelConfig
from k2_prosody.model_folder.model import PACKAGED, Model, write_index
from k2_prosody.support.archive import compress_arrays
from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.errors import InputError

__all__ = ["check_writable", "copy_model", "copy_part", "export_model"]

_WORK_FILES = (".*", "alignments")
_FILES = {"lexicon": "lexicon.txt", "lm": "lm.npz", "transcript_lm": "transcript_lm.npz"}


def check_writable(folder: Path) -> None:
    """Raise if ``folder`` is among the models that ship with the package."""
    if PACKAGED in (folder.resolve() / "any").parents:
        raise InputError(folder, "is inside the package, which is never changed; name another")


def copy_model(model: Model, folder: str | Path, skipped: Collection[str] = ()) -> Model:
    """Copy a model, without its training alignments.

    Args:
        model: The original, which is not changed.
        folder: A new or empty folder. If it already holds a copy of this model, that is kept.
        skipped: Patterns for the names of further files and folders to leave out.

    Returns:
        The copy.
    """
    folder = Path(folder).absolute()
    check_writable(folder)
    if (folder / "model.json").exists() and Model(folder).digest == model.digest:
        return Model(folder)
    if folder.exists() and any(folder.iterdir()):
        raise InputError(folder, f"is neither empty nor a copy of {model.name}; name a new folder")
    with atomic_path(folder) as draft:
        _copy(model, draft, skipped)
    return Model(folder)


def copy_part(model: Model, part: str, target: Path) -> None:
    """Copy one file or folder of a model, which ``part`` names from inside the model's folder."""
    if (model.folder / part).is_file():
        with atomic_path(target) as draft:
            shutil.copyfile(model.folder / part, draft)
    elif (model.folder / part).is_dir() or part.startswith("scorers/"):
        with atomic_path(target) as draft:
            _copy(model, draft, (), part)
            draft.mkdir(exist_ok=True)  # A scorer that stores nothing has no folder in a wheel.
    else:
        raise InputError(model.folder, f"is incomplete: its file {part} is missing")


def export_model(
    model: Model, folder: str | Path, named: Mapping[str, str], config: ModelConfig | None = None
) -> Model:
    """Write a small model that holds no transcripts, and so has no built-in first pass.

    Args:
        model: The original.
        folder: Is replaced.
        named: The ``lexicon`` and the ``lm`` that the model was trained with, by a name such as
            ``cmudict`` or ``pocketsphinx``. Their files are left out.
        config: What to store as its settings. Scorers that this lacks are left out, and so are
            the systems that need them.

    Returns:
        The new model.
    """
    config = config or model.config
    unused = set(model.config.scorers) - set(config.scorers)
    dropped = {"transcript_lm", *(f"scorers/{name}" for name in unused)}
    stamps = {part: stamp for part, stamp in model.stamps.items() if part not in dropped}
    with atomic_path(folder) as draft:
        _copy(model, draft, [_FILES[part] for part in ("transcript_lm", *named)])
        for stored in (draft / "scorers").iterdir():  # Earlier settings may have left others too.
            if stored.name not in config.scorers:
                shutil.rmtree(stored)
        for path in draft.rglob("*.npz"):
            compress_arrays(path)
        write_index(draft, config, stamps, True, dict(named))
        exported = Model(draft)
        for systems in exported.tuned("lattices"), exported.tuned("nbest"):
            for name in systems.names:
                if systems.record(name) is None:
                    (systems.folder / f"{name}.json").unlink()
    return Model(Path(folder).absolute())


def _copy(model: Model, target: Path, skipped: Collection[str], part: str = "") -> None:
    """Files are linked where they can be, which is safe as they are only ever replaced whole.

    Permissions are not copied, since an installed package may be read-only.
    """
    ignore = shutil.ignore_patterns(*_WORK_FILES, *skipped)
    for parent, folders, files in os.walk(model.folder / part, followlinks=True):
        left_out = ignore(parent, folders + files)
        folders[:] = set(folders) - left_out
        home = target / Path(parent).relative_to(model.folder / part)
        home.mkdir()
        for name in set(files) - left_out:
            if model.is_packaged or not _linked(Path(parent, name), home / name):
                shutil.copyfile(Path(parent, name), home / name)


def _linked(source: Path, target: Path) -> bool:
    try:
        os.link(source.resolve(), target)
    except OSError:
        return False
    return True
