"""Japanese read speech with timed phone labels, in the style of ATR's databases or of JSUT."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile
from lhotse import CutSet, Recording
from lhotse.cut import Cut
from lhotse.supervision import AlignmentItem

from k2_prosody.corpora.recordings import read_recording
from k2_prosody.corpora.utterances import (
    corpus_folder,
    cut_sets,
    report_left_out,
    stable_fraction,
    utterance_cut,
)
from k2_prosody.intonation.accents import AccentPhrase
from k2_prosody.intonation.full_context import Label, accent_phrases, phrase_groups, read_labels
from k2_prosody.intonation.japanese import with_accents
from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.digests import file_digest
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import excerpt, read_lines
from k2_prosody.text.words import fold

__all__ = ["labelled_phrases", "prepare_atr"]

_AUDIO_SUFFIXES = (".wav", ".flac", ".ad")
_RAW_RATES = np.array([12000, 16000, 20000, 48000])
_ATR_NAME = re.compile(r"([mf][a-z]{2})_?([a-z]{2}\w*\d)", re.IGNORECASE)  # As in MHTSDA01.
_OVERRUN_S = 0.1


def prepare_atr(
    corpus_dir: str | Path, work_dir: str | Path | None = None, held_out: float = 0.2
) -> dict[str, CutSet]:
    """Cuts from a tree of audio files and `.lab` files with the same names.

    Full-context labels carry their accents. Bare phones get theirs by analysis of the sentence
    in a `transcript*.txt` (`name:text` lines). Headerless `.ad` audio is copied to `work_dir` as
    WAV. Dev and test each take the share `held_out` of the sentences.

    A supervision's words are its accent phrases, spelled in phones. It has `word` and `phone`
    alignments, and `accent_types`, one for each word.
    """
    root = corpus_folder(corpus_dir)
    audio, label_files, texts = _survey(root)
    left_out = defaultdict(list, {"no audio": sorted(set(label_files) - set(audio))})
    by_sentence = defaultdict(list)
    for name, path in audio.items():
        versions = [read_labels(file) for file in label_files.get(name, ())]
        labels = next((each for each in versions if phrase_groups(each)), None)
        if labels is None and versions and name in texts:
            labels = with_accents(versions[0], texts[name])
        if labels is None:
            if versions and name in texts:
                left_out["the transcript does not read as the phones"].append(path.stem)
            else:
                left_out["bare phones, no transcript" if versions else "no label"].append(path.stem)
            continue
        recording = _recording(path, labels[-1].end_s, work_dir)
        if phrase_groups(labels)[-1][-1].end_s > recording.duration + _OVERRUN_S:
            cause = f"lasts {recording.duration:.2f} s, but its labels {labels[-1].end_s:.2f} s"
            raise InputError(path, cause)
        atr = _ATR_NAME.fullmatch(name)
        speaker, sentence = atr.groups() if atr else (root.name, name)
        by_sentence[sentence].append(_cut(recording, labels, speaker))
    report_left_out("atr", left_out)

    sentences = sorted(by_sentence, key=stable_fraction)
    size = max(1, round(held_out * len(sentences)))
    parts = {
        "test": sentences[:size],
        "dev": sentences[size : 2 * size],
        "train": sentences[2 * size :],
    }
    return cut_sets(
        root, {split: [c for s in part for c in by_sentence[s]] for split, part in parts.items()}
    )


def _survey(root: Path) -> tuple[dict[str, Path], dict[str, list[Path]], dict[str, str]]:
    """Audio, label files and sentences, by their names in lower case."""
    audio: dict[str, Path] = {}
    labels, texts = defaultdict(list), {}
    for path in sorted(root.rglob("[!.]*.*")):
        name, suffix = path.stem.lower(), path.suffix.lower()
        if suffix in _AUDIO_SUFFIXES:
            if audio.setdefault(name, path) != path:
                raise InputError(path, f"has the same name as {audio[name]}; keep one of the two")
        elif suffix == ".lab":
            labels[name].append(path)
        elif suffix == ".txt" and name.startswith("transcript"):
            for number, line in read_lines(path):
                key, colon, text = line.partition(":")
                if not colon:
                    cause = f"expected 'name:text', not {excerpt(line)}"
                    raise InputError(path, cause, f"line {number}")
                texts[key.strip().lower()] = text.strip()
    if not audio or not labels:
        lacking = ".lab files" if audio else f"audio ({', '.join(_AUDIO_SUFFIXES)})"
        raise InputError(root, f"holds no {lacking}")
    return audio, labels, texts


def _recording(path: Path, labelled_s: float, work_dir: str | Path | None) -> Recording:
    """Headerless 16-bit audio gets the rate that fits its labels, and the smoother byte order."""
    if path.suffix.lower() != ".ad":
        return read_recording(path)
    if work_dir is None:
        raise InputError(path, "has no header; give a work_dir to receive it as WAV")
    decoded = Path(work_dir).absolute() / f"{path.stem}-{file_digest(path)}.wav"
    if not decoded.is_file():
        samples = np.fromfile(path, np.int16)
        samples = min(samples, samples.byteswap(), key=lambda x: np.abs(np.diff(x / 1.0)).sum())
        misfit = np.abs(len(samples) / _RAW_RATES - labelled_s)
        if misfit.min() > 0.1 * labelled_s:
            cause = f"its {len(samples)} samples last {labelled_s:.2f} s at no usual rate"
            raise InputError(path, f"{cause}; convert it to WAV")
        with atomic_path(decoded) as draft:
            soundfile.write(draft, samples, int(_RAW_RATES[misfit.argmin()]))
    return read_recording(decoded, path.stem)


def _cut(recording: Recording, labels: list[Label], speaker: str) -> Cut:
    def item(phones: list[Label], symbol: str) -> AlignmentItem:
        start_s = phones[0].start_s
        return AlignmentItem(symbol, start_s, round(phones[-1].end_s - start_s, 7))

    groups = phrase_groups(labels)
    words = [fold("".join(label.phone for label in group)) for group in groups]
    alignment = {
        "word": [item(group, word) for group, word in zip(groups, words)],
        "phone": [item([label], label.phone) for group in groups for label in group],
    }
    custom = {"accent_types": [phrase.accent_type for phrase in accent_phrases(labels)]}
    return utterance_cut(
        recording.id, recording, words, speaker, language="ja", alignment=alignment, custom=custom
    )


def labelled_phrases(cut: Cut) -> list[AccentPhrase]:
    """The accent phrases of a cut that :func:`prepare_atr` made."""
    supervision = cut.supervisions[0]
    starts_s = [word.start for word in supervision.alignment["word"]]
    phones = supervision.alignment["phone"]
    owners = np.searchsorted(starts_s, [phone.start for phone in phones], "right") - 1
    return accent_phrases(
        Label(phone.start, phone.end, phone.symbol, str(owner), supervision.accent_types[owner])
        for phone, owner in zip(phones, owners)
    )
