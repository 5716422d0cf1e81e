"""Prosodic contours and the rhythmogram, against openSMILE's eGeMAPS contours and bare Praat."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import parselmouth
from parselmouth.praat import call

from benchmarks import DATA
from benchmarks._timing import cpu_seconds
from k2_prosody.corpora.asterisk import prepare_asterisk
from k2_prosody.features.audio import read_audio
from k2_prosody.features.config import FeatureConfig
from k2_prosody.features.extractors import ProsodyExtractor
from k2_prosody.features.grid import FRAME_SHIFT_S, frame_centres_s
from k2_prosody.support.errors import InputError, require

_LIBRISPEECH = DATA / "librispeech"
_GROSS_ERROR = 0.2

Audio = tuple[np.ndarray, int]


def run(args: list[str]) -> dict[str, Any]:
    """``ratio`` is openSMILE's time over ours, and ``praat_cost`` is ours over Praat's."""
    parser = argparse.ArgumentParser(prog="bench.py extract", description=__doc__)
    parser.add_argument("--corpus", type=Path, help="a folder of WAV, FLAC or Ogg files")
    parser.add_argument("--files", type=int, default=20, help="how many, evenly spread")
    parser.add_argument("--repeats", type=int, default=3, help="each file's best time counts")
    options = parser.parse_args(args)
    if min(options.files, options.repeats) < 1:
        parser.error("--files and --repeats must be at least 1")
    opensmile = require("opensmile", "bench")
    smile = opensmile.Smile(
        opensmile.FeatureSet.eGeMAPSv02, opensmile.FeatureLevel.LowLevelDescriptors
    )
    name, files = _audio_files(options.corpus)
    audio = [read_audio(f) for f in files[:: max(len(files) // options.files, 1)][: options.files]]
    ours = ProsodyExtractor(FeatureConfig(8000 if audio[0][1] <= 8000 else 16000))
    contenders = {"ours": ours.extract, "praat": _bare_praat, "opensmile": smile.process_signal}
    cpu_s = _cpu_times(contenders, audio, options.repeats)
    audio_s = sum(len(samples) / rate for samples, rate in audio)
    print(f"{name}: {len(audio)} files, {audio_s:.0f} s of audio, one core")
    for contender, seconds in cpu_s.items():
        print(f"{contender:>10}: {seconds:6.3f} s, {audio_s / seconds:5.0f} times real time")
    return {
        "ratio": cpu_s["opensmile"] / cpu_s["ours"],
        "praat_cost": cpu_s["ours"] / cpu_s["praat"],
        "corpus": name,
        "audio_s": audio_s,
        "cpu_s": cpu_s,
        **_agreement(ours, audio),
    }


def _audio_files(corpus: Path | None) -> tuple[str, list[Path]]:
    if corpus is None and not _LIBRISPEECH.is_dir():
        cuts = prepare_asterisk()["train"]
        return "Asterisk prompts", [Path(cut.recording.sources[0].source) for cut in cuts]
    corpus = corpus or _LIBRISPEECH
    files = sorted(f for f in corpus.rglob("*") if f.suffix.lower() in (".wav", ".flac", ".ogg"))
    if not files:
        raise InputError(corpus, "holds no WAV, FLAC or Ogg file")
    return corpus.name, files


def _bare_praat(samples: np.ndarray, sampling_rate: int) -> parselmouth.Pitch:
    sound = parselmouth.Sound(samples, sampling_rate)
    pitch = sound.to_pitch_ac(FRAME_SHIFT_S)
    call([sound, pitch], "To PointProcess (cc)")
    return pitch


def _cpu_times(
    contenders: dict[str, Callable[[np.ndarray, int], Any]], audio: list[Audio], repeats: int
) -> dict[str, float]:
    """Contenders take turns on each file, so that a change in load falls on all of them."""
    for extract in contenders.values():
        extract(*audio[0])
    times = np.zeros((repeats, len(audio), len(contenders)))
    for repeat, file, contender in np.ndindex(*times.shape):
        extract = list(contenders.values())[contender]
        times[repeat, file, contender] = cpu_seconds(partial(extract, *audio[file]))
    return dict(zip(contenders, times.min(axis=0).sum(axis=0).tolist()))


def _agreement(extractor: ProsodyExtractor, audio: list[Audio]) -> dict[str, float]:
    """How far our F0 is from Praat's at its defaults, which has errors of its own."""
    pairs = []
    for samples, rate in audio:
        f0_hz, pitch = extractor.extract(samples, rate)[:, 0], _bare_praat(samples, rate)
        nearest = np.rint((frame_centres_s(len(f0_hz)) - pitch.x1) / pitch.dx).astype(int)
        pairs.append([f0_hz, pitch.selected_array["frequency"].take(nearest, mode="clip")])
    ours, praat = np.concatenate(pairs, axis=1)
    both = (ours > 0) & (praat > 0)
    return {
        "same_voicing": float(np.mean((ours > 0) == (praat > 0))),
        "f0_within_20_percent": float(np.mean(abs(ours[both] / praat[both] - 1) < _GROSS_ERROR)),
    }
