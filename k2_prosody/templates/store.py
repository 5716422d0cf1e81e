"""A folder of templates, mapped into memory.

``index.npz`` holds the format version, the names and the small arrays. Two raw little-endian files
hold ``Blocks.columns`` and the prosodic vectors: ``frames.i8`` and ``prosody.f16``, or in an exact
store ``frames.f32`` and ``prosody.f32``. Version 1 had only exact stores, and no ``step``.
"""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from k2_prosody.support.archive import load_arrays
from k2_prosody.support.errors import InputError
from k2_prosody.templates.blocks import LANES, Blocks, unpack
from k2_prosody.templates.search import DEFAULT_WARP, Neighbours, Warp, nearest
from k2_prosody.templates.units import TemplateSpans

__all__ = ["CODED_FILES", "EXACT_FILES", "INDEX", "KIND", "VERSION", "TemplateStore", "map_array"]

KIND, VERSION = "template store", 2
INDEX = "index.npz"
# The name and dtype of the frames' file, and then of the prosodic vectors'.
EXACT_FILES = ("frames.f32", "<f4"), ("prosody.f32", "<f4")
CODED_FILES = ("frames.i8", "<i4"), ("prosody.f16", "<f2")


class TemplateStore:
    """Templates by class. A class is a tied transcription within one prior class (a *group*).

    It opens a folder that ``building.build_store`` wrote.

    Attributes:
        blocks: The templates' frames, mapped.
        prosody: ``[templates, values]``, mapped: float16, or float32 in an exact store.
        group: ``[templates]``, each template's prior class.
        num_groups: The number of prior classes; 1 if there is no prior.

    Raises:
        InputError: If a file is missing or damaged, or is of a newer version.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).absolute()
        meta, arrays = load_arrays(self.folder / INDEX, KIND, VERSION)
        self._arrays, self._speakers, self._names = arrays, meta["speakers"], meta["names"]
        self.group, self.num_groups = arrays["group"], meta["num_groups"]
        dims, step = len(arrays["offset"]), meta.get("step")
        words = dims if step is None else math.ceil(dims / 4)
        shapes = (
            (int(arrays["block_start"][-1]), words + 1, LANES),
            (len(self), meta["prosody_values"]),
        )
        columns, self.prosody = (
            map_array(self.folder / name, dtype, shape)
            for (name, dtype), shape in zip(EXACT_FILES if step is None else CODED_FILES, shapes)
        )
        index = {name: arrays[name] for name in ("block_start", "lengths", "ids", "class_start")}
        self.blocks = Blocks(columns, **index, dims=dims, step=step)

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return type(self), (self.folder,)  # A worker maps the files; it is not sent them.

    def __len__(self) -> int:
        return len(self.group)

    def transcription(self, template: int) -> str:
        """What was said in the template with this id: a triphone, a syllable or a word."""
        return self._names[self._arrays["transcription"][template]]

    def speaker(self, template: int) -> str:
        """Who spoke the template with this id."""
        return self._speakers[self._arrays["speaker"][template]]

    def frames(self, template: int) -> np.ndarray:
        """``[length, dims]``: the template with this id as it is kept, rounded and sharpened."""
        return unpack(self.blocks, template) / self._arrays["scale"] + self._arrays["offset"]

    def classes(self, keys: np.ndarray, group: np.ndarray | int = 0) -> np.ndarray:
        """``[units]``: the class of each ``TemplateSpans.key``, or -1 where there is none.

        ``group`` is the prior class of all the units, or ``[units]`` of each.
        """
        tied = self._arrays["tied"]
        if "keys" in self._arrays:
            known = self._arrays["keys"]
            place = np.minimum(np.searchsorted(known, keys), len(known) - 1)
            tied = np.where(known[place] == keys, tied[place], -1)
        else:
            tied = tied[keys]
        return np.where(tied >= 0, tied * self.num_groups + group, -1)

    def neighbours(
        self,
        frames: np.ndarray,
        units: TemplateSpans,
        k: int,
        warp: Warp = DEFAULT_WARP,
        group: np.ndarray | int = 0,
    ) -> Neighbours:
        """Find the ``k`` nearest templates of each unit, among those of its :meth:`classes`.

        ``frames`` is ``[T, dims]``, in the space that the store was built from. A unit that has no
        class gets an empty list.
        """
        classes = self.classes(units.key, group)
        frames = (frames - self._arrays["offset"]) * self._arrays["scale"]
        return nearest(self.blocks, frames, units.start_frame, units.end_frame, classes, k, warp)


def map_array(path: Path, dtype: str, shape: tuple[int, ...]) -> np.ndarray:
    """Map a raw file for reading. One that is missing or of another size is an ``InputError``."""
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})") from error
    if size != (expected := np.dtype(dtype).itemsize * math.prod(shape)):
        raise InputError(path, f"is damaged: it has {size} bytes and should have {expected}")
    if not size:
        return np.zeros(shape, dtype)
    return np.asarray(np.memmap(path, dtype, "r", shape=shape))
