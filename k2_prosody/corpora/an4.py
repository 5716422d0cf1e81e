"""CMU AN4: spelled words and connected numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.recordings import read_recording
from k2_prosody.corpora.utterances import corpus_folder, cut_sets, utterance_cut, with_any_suffix
from k2_prosody.support.errors import InputError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.textfile import read_lines
from k2_prosody.text.words import fold, is_filler

__all__ = ["prepare_an4"]

_TRANSCRIPT = re.compile(r"(.*)\(([^()\s]+)\)")
_AUDIO_SUFFIXES = (".flac", ".sph", ".wav")


def prepare_an4(
    corpus_dir: str | Path, work_dir: str | Path | None = None, dev_every: int = 6
) -> dict[str, CutSet]:
    """Cuts from AN4's `etc/` and `wav/` folders.

    AN4 has no dev set, so every `dev_every`-th training speaker, in order of name, forms one.
    Names begin with f or m, which keeps the share of women as it is in train.
    """
    root = corpus_folder(corpus_dir)
    if not (root / "etc").is_dir() and (root / "an4").is_dir():
        root = root / "an4"
    train = list(_read_list(root, "train", work_dir))
    held_out = sorted({cut.supervisions[0].speaker for cut in train})[dev_every // 2 :: dev_every]
    return cut_sets(
        root,
        {
            "train": (cut for cut in train if cut.supervisions[0].speaker not in held_out),
            "dev": (cut for cut in train if cut.supervisions[0].speaker in held_out),
            "test": _read_list(root, "test", work_dir),
        },
    )


def _read_list(root: Path, part: str, work_dir: str | Path | None) -> Iterator[Cut]:
    file_ids = root / "etc" / f"an4_{part}.fileids"
    transcription = file_ids.with_suffix(".transcription")
    if not file_ids.is_file():
        raise InputError(root, f"is not an AN4 folder: it has no etc/{file_ids.name}")
    words, left_out = {}, LeftOut()
    for number, line in read_lines(transcription):
        found = _TRANSCRIPT.fullmatch(line)
        if not found:
            raise InputError(transcription, "expected `words (id)`", place=f"line {number}")
        words[found[2]] = [fold(word) for word in found[1].split() if not is_filler(word)]
    for number, line in read_lines(file_ids):
        stem = root / "wav" / line
        audio = with_any_suffix(stem, _AUDIO_SUFFIXES)
        try:
            if audio is None or stem.name not in words:
                lacking = "transcript" if audio else "FLAC, SPHERE or WAV file"
                raise InputError(file_ids, f"{line} has no {lacking}", place=f"line {number}")
            recording = read_recording(audio, work_dir=work_dir)
        except InputError as error:
            left_out.add(stem.name, error)
            continue
        speaker = stem.parent.name
        spoken = words[stem.name]
        yield utterance_cut(stem.name, recording, spoken, speaker, language="en", gender=speaker[0])
