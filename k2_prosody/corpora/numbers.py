"""OGI Numbers (CSLU: Numbers 1.3, LDC2009S01): telephone speech at 8 kHz."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.recordings import read_recordings
from k2_prosody.corpora.utterances import (
    corpus_folder,
    cut_sets,
    find_files,
    report_left_out,
    utterance_cut,
)
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import read_text
from k2_prosody.text.words import fold

__all__ = ["prepare_numbers"]

_NAME = re.compile(r"nu-(?P<call>\d+)\.\w+")
_DIGITS = {"oh", "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"}
_SPLIT_BY_REMAINDER = ("train", "train", "train", "dev", "test")
_TAG = re.compile(r"<[^>]*>")
_CUT_OFF = re.compile(r"[*\[\]]")


def prepare_numbers(
    corpus_dir: str | Path, work_dir: str | Path | None = None, digits_only: bool = True
) -> dict[str, CutSet]:
    """Cuts from `speech/<call // 100>/NU-<call>.<type>.wav`, with their text in `trans/`.

    A call is a speaker. Its number modulo 5 sets the split: 0 to 2 train, 3 dev, 4 test.
    `digits_only` keeps the strings of digits, as Aradilla et al. (2006) did. Utterances with a
    cut-off word are left out.
    """
    root = corpus_folder(corpus_dir)
    files: dict[str, dict[str, Path]] = {".wav": {}, ".txt": {}}
    for path in find_files(root, *files):
        if _NAME.fullmatch(path.stem.lower()):
            files[path.suffix.lower()][path.stem.lower()] = path
    if not files[".wav"]:
        raise InputError(root, "holds no file named like speech/0/NU-19.zipcode.wav")
    kept, words = {}, {}
    left_out: dict[str, list[str]] = defaultdict(list)
    for key, audio in files[".wav"].items():
        transcript = files[".txt"].get(key)
        spoken = fold(_TAG.sub(" ", read_text(transcript))).split() if transcript else None
        if reason := _unusable(spoken, digits_only):
            left_out[reason].append(audio.stem)
        else:
            kept[f"NU{key[2:]}"], words[f"NU{key[2:]}"] = audio, spoken
    report_left_out("Numbers", left_out)
    cuts: dict[str, list[Cut]] = defaultdict(list)
    for name, recording in read_recordings(kept, work_dir).items():
        speaker = name.partition(".")[0]
        split = _SPLIT_BY_REMAINDER[int(speaker.removeprefix("NU-")) % 5]
        cuts[split].append(utterance_cut(name, recording, words[name], speaker, language="en"))
    return cut_sets(root, cuts)


def _unusable(words: list[str] | None, digits_only: bool) -> str | None:
    if not words:
        return "no transcript" if words is None else "no words"
    if any(_CUT_OFF.search(word) for word in words):
        return "a cut-off word"
    if digits_only and not _DIGITS.issuperset(words):
        return "words other than digits"
    return None
