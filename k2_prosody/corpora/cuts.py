"""A user's cuts: from a manifest, a Shar or Kaldi folder, or a bare audio file."""

from __future__ import annotations

import codecs
import gzip
import json
import logging
import math
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lhotse import CutSet
from lhotse.cut import Cut
from lhotse.cut.set import deserialize_cut

from k2_prosody.corpora.audio_files import AUDIO_SUFFIXES, file_cut, read_audio_files
from k2_prosody.corpora.kaldi_data import read_kaldi_data
from k2_prosody.corpora.shar import SharCuts, shar_fields
from k2_prosody.corpora.trimming import utterance_cuts
from k2_prosody.support.errors import InputError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.textfile import read_text, split_lines

__all__ = ["file_cut", "read_cuts", "utterance_cuts"]

_log = logging.getLogger(__name__)

_MAX_LINE_BYTES = 1 << 28
_BAD_ENTRIES_AT_START = 20
"""A file that starts with this many bad entries is no manifest."""
# Lhotse reads these files by putting their names, unquoted, into a shell command. It does the
# reading only for a transform's own audio, such as a room's impulse response.
_SHELL_READ = re.compile(r".*['\"`$;|&<>\n].*\.(opus|sph|wv1|wv2)", re.IGNORECASE | re.DOTALL)


def read_cuts(
    path: str | Path,
    allow_commands: bool = False,
    left_out: LeftOut | None = None,
    channel: int | str | None = None,
    track: int | None = None,
) -> CutSet:
    """Read a user's cuts.

    Args:
        path: A Lhotse cut manifest, a folder that holds ``cuts.jsonl.gz``, a Shar folder, a
            Kaldi data folder, an audio file, or a folder of audio files.
        allow_commands: Whether audio may come from shell commands. Otherwise one is an error.
        left_out: Receives each entry that is not a usable cut. By default they are only named in
            warnings.
        channel: The channel to use of bare audio files; see :func:`file_cut`.
        track: Their sound track.

    Returns:
        The cuts. JSON Lines and Shar are read lazily, each time that the result is iterated.

    Raises:
        InputError: There is no usable cut.
    """
    path, left_out = Path(path), left_out or LeftOut()
    if not path.exists():
        raise InputError(path, "there is no such file or folder")
    if path.is_file() and path.suffix.lower() in AUDIO_SUFFIXES:
        return read_audio_files(path, left_out, channel, track)
    if not path.is_dir():
        cuts = CutSet(_Manifest(path, allow_commands, left_out))
        cuts = cuts.to_eager() if path.name.endswith((".json", ".json.gz")) else cuts
    elif (path / "wav.scp").is_file():
        cuts = read_kaldi_data(path, allow_commands, left_out)
    elif fields := shar_fields(path):
        manifests = [_Manifest(each, allow_commands, left_out) for each in fields["cuts"]]
        cuts = CutSet(SharCuts(fields, manifests, left_out))
    elif (path / "cuts.jsonl.gz").is_file():
        return read_cuts(path / "cuts.jsonl.gz", allow_commands, left_out, channel, track)
    elif cuts := read_audio_files(path, left_out, channel, track):
        return cuts
    else:
        raise InputError(path, "holds no cuts.jsonl.gz, Shar files, Kaldi wav.scp or audio files")
    for option, value in ("--channel", channel), ("--track", track):
        if value is not None:
            _log.warning("%s names its own audio, so %s does not apply to it", path, option)
    if next(iter(cuts), None) is None:
        causes = [*left_out.causes.values()][:1]
        raise InputError(path, "; ".join(["holds no cuts that can be used", *causes]))
    return cuts


class _Manifest:
    """A cut manifest that is streamed, and names the place of any fault."""

    def __init__(self, path: Path, allow_commands: bool, left_out: LeftOut) -> None:
        self.path, self.allow_commands, self.left_out = path.absolute(), allow_commands, left_out

    def __iter__(self) -> Iterator[Cut]:
        has_cuts, faults = False, dict[str, InputError]()
        for place, entry in self._entries():
            if not self.allow_commands and (command := next(_commands(entry), None)):
                cause = f"reading this cut would run `{command}` in a shell"
                raise InputError(self.path, f"{cause}; --allow-commands permits that", place)
            try:
                cut = self._cut(entry, place)
            except InputError as error:
                cut, name = None, entry.get("id") if isinstance(entry, dict) else None
                faults[f"{self.path.name}, {place}" if name is None else str(name)] = error
            has_cuts |= cut is not None
            if not has_cuts and len(faults) == _BAD_ENTRIES_AT_START:
                break
            while has_cuts and faults:
                self.left_out.add(*faults.popitem())
            if cut is not None:
                yield cut
        if faults:
            raise next(iter(faults.values()))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _entries(self) -> Iterator[tuple[str, Any]]:
        """Each entry with its place. A line that is not JSON gives ``None``."""
        if self.path.name.endswith((".json", ".json.gz")):
            text = read_text(self.path)
            try:
                entries = json.loads(text)
            except (ValueError, RecursionError) as error:
                if not isinstance(_parsed(text.partition("\n")[0]), dict):
                    raise InputError(self.path, f"is not JSON ({error})") from error
                entries = [_parsed(line) for _, line in split_lines(text, self.path)]
            entries = entries if isinstance(entries, list) else [entries]
            yield from ((f"entry {number}", each) for number, each in enumerate(entries, 1))
        else:
            yield from ((f"line {number}", _parsed(line)) for number, line in self._lines())

    def _cut(self, entry: Any, place: str) -> Cut:
        if entry is None:
            cause = "is not JSON in UTF-8; expected a Lhotse cut on each line"
            raise InputError(self.path, cause, place)
        if not isinstance(entry, dict) or "type" not in entry:
            cause = "is not a Lhotse cut"
            if isinstance(entry, dict) and ("sources" in entry or "recording_id" in entry):
                cause += "; join recordings and supervisions with `lhotse cut simple` first"
            raise InputError(self.path, cause, place)
        try:
            self._mend(entry)
            cut = deserialize_cut(entry)
            times = [cut.start, cut.duration, *(each.end for each in cut.supervisions)]
            if not all(map(math.isfinite, times)):
                raise ValueError("one of its times is not a number")
            return cut
        except (AssertionError, AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(self.path, f"is not a valid Lhotse cut ({error})", place) from error

    def _mend(self, entry: dict[str, Any]) -> None:
        """Make ids text, and find the audio of a manifest that was written from another folder."""
        for each in (entry, *(entry.get("supervisions") or ())):
            if isinstance(each.get("id"), int):
                each["id"] = str(each["id"])
        for source in (entry.get("recording") or {}).get("sources", ()):
            name = source["source"]
            if source["type"] == "file" and not (os.path.isabs(name) or os.path.exists(name)):
                nearby = (os.path.join(folder, name) for folder in self.path.parents[:4])
                source["source"] = next(filter(os.path.isfile, nearby), name)
        for track in entry.get("tracks", ()):
            self._mend(track["cut"])

    def _lines(self) -> Iterator[tuple[int, bytes | str]]:
        try:
            with self.path.open("rb") as raw:
                stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
                if stream.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                    yield from split_lines(read_text(self.path), self.path)
                    return
                lines = iter(lambda: stream.readline(_MAX_LINE_BYTES), b"")
                for number, line in enumerate(lines, 1):
                    if len(line) == _MAX_LINE_BYTES:
                        cause = f"is longer than {_MAX_LINE_BYTES >> 20} MiB"
                        raise InputError(self.path, cause, place=f"line {number}")
                    if line.strip():
                        yield number, line
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(self.path, f"cannot be read to its end ({error})") from error


def _parsed(line: bytes | str) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None


def _commands(node: Any, in_transform: bool = False) -> Iterator[str]:
    """Every string below a manifest entry that Lhotse would hand to a shell."""
    if isinstance(node, dict):
        for key in ("source", "storage_path", "storage_key"):
            value = node.get(key)
            if isinstance(value, str) and (
                node.get("type") == "command"
                or "pipe:" in value
                or (in_transform and _SHELL_READ.fullmatch(value))
            ):
                yield value
        for key, child in node.items():
            yield from _commands(child, in_transform or key == "transforms")
    elif isinstance(node, list):
        for child in node:
            yield from _commands(child, in_transform)
