"""Lhotse's Shar folders: numbered manifests, beside tar files that hold their audio and arrays."""

from __future__ import annotations

import re
import tarfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.support.errors import InputError
from k2_prosody.support.left_out import LeftOut

__all__ = ["SharCuts", "shar_fields"]

_SHARD = re.compile(r"(?P<field>[^.]+)(?P<number>\.\d+)?\.(tar|jsonl|jsonl\.gz)")


def shar_fields(folder: Path) -> dict[str, list[Path]]:
    """The files of each field, in order; empty if ``folder`` is not a Shar folder."""
    fields, numbered = defaultdict(list), False
    for path in sorted(folder.absolute().iterdir()):
        if found := _SHARD.fullmatch(path.name):
            fields[found["field"]].append(path)
            numbered |= found["field"] == "cuts" and found["number"] is not None
    return dict(fields) if "cuts" in fields and (numbered or "recording" in fields) else {}


class SharCuts:
    """The cuts of a Shar folder, streamed. A damaged shard costs only its own unread cuts.

    ``fields`` is what :func:`shar_fields` found. ``manifests`` has the cuts of each of
    ``fields["cuts"]``, checked but without their data.
    """

    def __init__(
        self, fields: dict[str, list[Path]], manifests: Sequence[Iterable[Cut]], left_out: LeftOut
    ) -> None:
        self._fields, self._manifests, self._left_out = fields, manifests, left_out

    def __iter__(self) -> Iterator[Cut]:
        for path, manifest in zip(self._fields["cuts"], self._manifests):
            unread = dict.fromkeys(cut.id for cut in manifest)
            cause = "the archives beside it end before this cut"
            try:
                for cut in CutSet.from_shar(fields=self._shard(path)):
                    if cut.id in unread:
                        del unread[cut.id]
                        yield _without_origin(cut)
            except (AssertionError, OSError, RuntimeError, ValueError, tarfile.TarError) as error:
                cause = f"its Shar shard is damaged or incomplete ({error})"
            for name in unread:
                self._left_out.add(name, InputError(path, cause, f"cut {name}"))

    def __len__(self) -> int:
        return sum(1 for manifest in self._manifests for _ in manifest)

    def _shard(self, manifest: Path) -> dict[str, list[str]]:
        number = re.findall(r"\.\d+\.", manifest.name)
        return {
            field: [str(path)]
            for field, paths in self._fields.items()
            for path in paths
            if re.findall(r"\.\d+\.", path.name) == number
        }


def _without_origin(cut: Cut) -> Cut:
    """Lhotse's notes on where a cut was read from would change every digest of it."""
    for name in ("shard_origin", "shar_epoch"):
        (vars(cut).get("custom") or {}).pop(name, None)
    return cut
