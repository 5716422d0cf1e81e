"""Kaldi data folders as Lhotse cuts."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.utterances import first_few, utterance_cut
from k2_prosody.corpora.wav_scp import KaldiAudio, needs_shell, read_entry
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.textfile import read_lines

__all__ = ["read_kaldi_data"]

_log = logging.getLogger(__name__)
_SIDES = {"A": 0, "B": 1}
_OVERRUN_S = 0.5  # What Kaldi's extract-segments allows.


class _Line(NamedTuple):
    """What follows the key on a line of one of the folder's files."""

    rest: str
    path: Path
    number: int

    def error(self, cause: str | Exception) -> InputError:
        return InputError(self.path, str(cause), f"line {self.number}")


def read_kaldi_data(folder: Path, allow_commands: bool, left_out: LeftOut) -> CutSet:
    """Read ``wav.scp``, and any of the folder's other files that say more of its utterances.

    Those are ``segments``, ``text``, ``utt2spk``, ``spk2gender`` and ``reco2file_and_channel``.
    The last gives each supervision the custom fields ``ctm_file`` and ``ctm_channel``, and
    ``utt2age`` or ``spk2age`` gives it ``age``.

    Each segment becomes a mono cut, or each recording if there is no ``segments`` file. A command
    in ``wav.scp`` that does more than decode a file is an error without ``allow_commands``.
    """
    return CutSet.from_cuts(_DataFolder(folder, allow_commands, left_out).cuts())


class _DataFolder:
    def __init__(self, folder: Path, allow_commands: bool, left_out: LeftOut) -> None:
        self._folder, self._allow_commands, self._left_out = folder, allow_commands, left_out
        self._sources, self._texts = self._table("wav.scp"), self._table("text")
        self._speakers, self._genders = self._table("utt2spk"), self._table("spk2gender")
        self._sides = self._table("reco2file_and_channel")
        self._ages = self._table("spk2age") | self._table("utt2age")
        self._audio: dict[str, KaldiAudio | InputError] = {}
        self._without_channel: list[str] = []

    def cuts(self) -> list[Cut]:
        for line in self._sources.values():
            if needs_shell(line.rest) and not self._allow_commands:
                raise line.error(f"`{line.rest}` is a command; --allow-commands permits running it")
        is_segmented = (self._folder / "segments").is_file()
        listed = self._table("segments") if is_segmented else self._sources
        cuts, errors = [], {}
        for name, line in listed.items():
            try:
                cuts.append(self._segment(name, line) if is_segmented else self._cut(name, name))
            except ProsodyError as error:
                errors[name] = error
        if not cuts:
            raise next(iter(errors.values()), InputError(self._folder, "lists no utterance"))
        for name in sorted(self._texts.keys() - listed.keys()):
            errors[name] = self._texts[name].error(f"utterance {name} has no audio in this folder")
        for name, fault in errors.items():
            self._left_out.add(name, fault)
        untranscribed = [cut.id for cut in cuts if self._texts and cut.id not in self._texts]
        self._warn(untranscribed, "have no line in `text`")
        self._warn(self._without_channel, "name no channel of their audio, so use the first")
        return cuts

    def _table(self, name: str) -> dict[str, _Line]:
        path, table = self._folder / name, dict[str, _Line]()
        for number, text in read_lines(path) if path.is_file() else ():
            key, *rest = text.split(maxsplit=1)
            line = _Line("".join(rest), path, number)
            if table.setdefault(key, line).rest != line.rest:
                cause = f"{key} occurs twice, and line {table[key].number} is used"
                self._left_out.add(f"{name}, line {number}", line.error(cause))
        return table

    def _segment(self, name: str, line: _Line) -> Cut:
        try:
            source, start, end, *channel = line.rest.split()
            start_s, end_s = (float(time.replace(",", ".")) for time in (start, end))
        except ValueError as error:
            raise line.error("expected `id recording start end`") from error
        if source not in self._sources:
            raise line.error(f"recording {source} is not in wav.scp")
        audio = self._read(source)
        duration_s = audio.recording.duration
        end_s = duration_s if end_s == -1 else end_s
        if not (math.isfinite(end_s) and 0 <= start_s < min(end_s, duration_s)):
            raise line.error(f"{start} to {end} s is not a span of {source} ({duration_s:.2f} s)")
        if end_s > duration_s + _OVERRUN_S:
            _log.warning("%s", line.error(f"{name} is cut short where {source} ends"))
        chosen = _channel(audio, channel[0], 0, line) if channel else None
        return self._cut(name, source, start_s, end_s, chosen)

    def _cut(
        self,
        name: str,
        source: str,
        start_s: float = 0.0,
        end_s: float | None = None,
        channel: int | None = None,
    ) -> Cut:
        audio, custom = self._read(source), None
        if side := self._sides.get(source):
            if len(fields := side.rest.split()) != 2:
                raise side.error("expected `recording file channel`")
            custom = {"ctm_file": fields[0], "ctm_channel": fields[1]}
            if channel is None and len(audio.channels) > 1:
                channel = _channel(audio, fields[1], 1, side)
        if channel is None and len(audio.channels) > 1:
            self._without_channel.append(name)
        speaker = (name in self._speakers and self._speakers[name].rest) or name
        if age := self._ages.get(name) or self._ages.get(speaker):
            custom = {**(custom or {}), "age": age.rest}
        return utterance_cut(
            name,
            audio.recording,
            self._texts[name].rest.split() if name in self._texts else None,
            speaker,
            start_s,
            end_s,
            audio.channels[0] if channel is None else channel,
            gender=self._genders[speaker].rest if speaker in self._genders else None,
            custom=custom,
        )

    def _read(self, name: str) -> KaldiAudio:
        if name not in self._audio:
            line = self._sources[name]
            try:
                self._audio[name] = read_entry(name, line.rest, self._folder, self._allow_commands)
            except (InputError, OSError) as error:
                self._audio[name] = line.error(error)
        if isinstance(audio := self._audio[name], InputError):
            raise audio
        return audio

    def _warn(self, names: Sequence[str], what: str) -> None:
        if names:
            _log.warning(
                "%s: %d utterance(s) %s: %s", self._folder, len(names), what, first_few(names)
            )


def _channel(audio: KaldiAudio, name: str, first_number: int, line: _Line) -> int:
    """``segments`` numbers channels from 0, and NIST's files from 1."""
    index = max(int(name) - first_number, 0) if name.isdecimal() else _SIDES.get(name.upper(), -1)
    if not 0 <= index < len(audio.channels):
        has = f"{len(audio.channels)} channel(s)"
        raise line.error(f"recording {audio.recording.id} has {has}, and none is {name}")
    return audio.channels[index]
