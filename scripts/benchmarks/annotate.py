"""How well and how fast `annotate` works, on transcribed cuts and one core.

problems    planted four-word insertions and omissions found, and false alarms on true transcripts
whisper     confidences against Whisper's word probabilities, and word times against PocketSphinx's
long        time and memory for the cuts joined into one recording, with planted problems
startup     the command's time for a ten-second file; `ratio` is that of importing torch and Lhotse
            over it
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from lhotse.cut import Cut
from scipy.stats import rankdata

from k2_prosody import annotate
from k2_prosody.aligner.text_check import TextCheck
from k2_prosody.corpora.cuts import read_cuts
from k2_prosody.evaluation.wer import align_words
from k2_prosody.features.audio import resample
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.features.cut_features import load_features
from k2_prosody.hmm.frame_source import HmmFrames
from k2_prosody.model_folder.model import Model
from k2_prosody.support.errors import require
from k2_prosody.text.normalise import normalise
from k2_prosody.text.transcripts import cut_words
from k2_prosody.tuning.planted_faults import detection_rates, plant_faults

_RATE = 16_000


def run(arguments: Sequence[str]) -> dict[str, Any]:
    tasks = {task.__name__: task for task in (problems, whisper, long, startup)}
    parser = argparse.ArgumentParser(
        "bench.py annotate", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("task", choices=tasks)
    parser.add_argument("cuts", help="a manifest of transcribed utterances")
    parser.add_argument("--model", default="english")
    parser.add_argument("--every", type=int, default=1, help="use every Nth cut")
    parser.add_argument("--hmm", action="store_true", help="problems: without the network")
    parser.add_argument("--whisper", help="whisper: a faster-whisper model's name or folder")
    parser.add_argument("--cache", type=Path, help="whisper: a file that keeps the peers' words")
    parser.add_argument("--minutes", type=float, default=60, help="long: the recording's length")
    options = parser.parse_args(arguments)
    return tasks[options.task](options, list(read_cuts(options.cuts))[:: options.every])


def problems(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    model, transcripts, outcomes = Model(options.model), list(map(_reference, cuts)), []
    source = HmmFrames(model.text_aligner) if options.hmm else model.frame_source()
    thresholds = source.untuned if options.hmm else model.thresholds
    for cut, words, faults in zip(cuts, transcripts, plant_faults(transcripts)):
        features = load_features(cut, model.config.features)
        scores = source.scores(features)
        check = TextCheck(source.aligner, scores, features.intensity_db, thresholds)
        outcomes.append(faults.outcomes(check, words, [thresholds]))
    return {"utterances": len(cuts), **detection_rates(np.concatenate(outcomes))}


def whisper(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    model, peers = Model(options.model), _peer_words(options, cuts)
    is_right, is_looping, ours, theirs = [], [], [], []
    errors_s: dict[str, list[np.ndarray]] = {"annotate": [], "faster_whisper": []}
    for cut in cuts:
        recognised, sphinx = peers[cut.id]["whisper"], peers[cut.id]["pocketsphinx"]
        words = annotate(cut, " ".join(text for text, *_ in recognised), model).words
        if len(words) != len(recognised):  # Such as "$5 million", whose words are read together.
            continue
        spoken = [normalise(word.text, "en") for word in words]
        places = iter(_matches(_reference(cut), [word for each in spoken for word in each]))
        for word, said, (_, start_s, end_s, probability) in zip(words, spoken, recognised):
            own = [next(places) for _ in said]
            is_right.append(min(own) >= 0)
            is_looping.append(len(words) > 2 * len(_reference(cut)))
            ours.append(word.confidence)
            theirs.append(probability)
            if is_right[-1] and sphinx:
                true_s = np.array([sphinx[own[0]][0], sphinx[own[-1]][1]])
                errors_s["annotate"].append([word.start_s, word.end_s] - true_s)
                errors_s["faster_whisper"].append([start_s, end_s] - true_s)
    right, ordinary = np.array(is_right), ~np.array(is_looping)
    confidences = {"annotate": ours, "whisper": theirs, "product": np.multiply(ours, theirs)}

    def rankings(chosen: np.ndarray) -> dict[str, Any]:
        found = {
            name: ranking(np.array(c)[chosen], right[chosen]) for name, c in confidences.items()
        }
        return {"words": int(chosen.sum()), "wrong": int((~right[chosen]).sum()), **found}

    return {
        "all_texts": rankings(np.ones(len(right), bool)),
        "without_looping_texts": rankings(ordinary),
        "timed_words": len(errors_s["annotate"]),
        **{f"times_of_{name}": _time_errors(np.array(e)) for name, e in errors_s.items()},
    }


def long(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    """Every tenth utterance's text is left out, and a sentence is invented five after it."""
    texts, omitted, invented, duration_s = [], [], [], 0.0
    with tempfile.TemporaryDirectory() as name:
        audio, text, out = (Path(name, file) for file in ("long.wav", "long.txt", "long.json"))
        with soundfile.SoundFile(audio, "w", _RATE, 1) as file:
            for number, cut in enumerate(cuts):
                if duration_s >= 60 * options.minutes:
                    break
                file.write(_samples(cut))
                start_s, duration_s = duration_s, file.frames / _RATE
                if number % 10 == 4:
                    omitted.append((start_s, duration_s))
                    continue
                if number % 10 == 9:
                    texts += _reference(cuts[number - len(cuts) // 2])[:12]
                    invented.append((start_s - 1, start_s + 1))
                texts += _reference(cut)
        text.write_text(" ".join(texts))
        usage = _command(
            "annotate", audio, "--text-file", text, "-o", out, "--model", options.model
        )
        found = json.loads(out.read_text())["problems"]

    def overlaps(problem: dict[str, Any], span: tuple[float, float]) -> bool:
        return problem["start"] < span[1] and span[0] < problem["end"]

    def count_found(kind: str, spans: list[tuple[float, float]]) -> str:
        hits = sum(any(p["kind"] == kind and overlaps(p, span) for p in found) for span in spans)
        return f"{hits} of {len(spans)}"

    return {
        "minutes": round(duration_s / 60, 1),
        "words": len(texts),
        "cpu_s": round(usage.ru_utime + usage.ru_stime, 1),
        "peak_mb": usage.ru_maxrss // 1024,
        "omitted_found": count_found("untranscribed", omitted),
        "invented_found": count_found("unspoken", invented),
        "other_problems": sum(not any(overlaps(p, s) for s in omitted + invented) for p in found),
    }


def startup(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    cut = min(cuts, key=lambda each: abs(each.duration - 10))
    with tempfile.TemporaryDirectory() as name:
        audio, out = Path(name, "short.wav"), Path(name, "short.json")
        soundfile.write(audio, _samples(cut), _RATE)
        flags = "--text", " ".join(_reference(cut)), "-o", out, "--model", options.model
        runs = [
            (_command("annotate", audio, *flags), _python("-c", "import torch, lhotse"))
            for _ in range(3)
        ]
    ours_s, imports_s = (min(use.ru_utime + use.ru_stime for use in side) for side in zip(*runs))
    return {
        "cpu_s": round(ours_s, 2),
        "imports_s": round(imports_s, 2),
        "ratio": imports_s / ours_s,
    }


def _reference(cut: Cut) -> list[str]:
    return cut_words(cut, "en") or []


def _samples(cut: Cut) -> np.ndarray:
    return resample(cut_audio(cut), cut.sampling_rate, _RATE)


def _python(*arguments: Any) -> Any:
    """Run Python, and return its use of resources."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"python {arguments[0]} {arguments[1]} failed")
    return usage


def _command(*arguments: Any) -> Any:
    return _python("-m", "k2_prosody", *arguments)


def _matches(reference: Sequence[str], words: Sequence[str]) -> list[int]:
    """For each of ``words``, its place in the reference, or -1 if it is wrong."""
    steps = align_words(reference, words)
    return [true if is_same else -1 for true, said, is_same in steps if said is not None]


def ranking(confidence: np.ndarray, is_right: np.ndarray) -> dict[str, float]:
    """The area under the ROC curve, and the average precision in finding the wrong words."""
    right, wrong = is_right.sum(), (~is_right).sum()
    area = (rankdata(confidence)[is_right].sum() - right * (right + 1) / 2) / (right * wrong)
    precision = rankdata(confidence[~is_right], "max") / rankdata(confidence, "max")[~is_right]
    return {"auc": round(float(area), 3), "average_precision": round(float(precision.mean()), 3)}


def _time_errors(errors_s: np.ndarray) -> dict[str, float]:
    errors_ms = np.abs(1000 * errors_s).round()
    within = {f"within_{ms}_ms": round(100 * (errors_ms <= ms).mean(), 1) for ms in (20, 50)}
    return {"mean_ms": round(errors_ms.mean(), 1), "median_ms": np.median(errors_ms), **within}


def _peer_words(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    """Whisper's words with times and probabilities, and PocketSphinx's times for the true words."""
    cache = options.cache
    found = json.loads(cache.read_text()) if cache and cache.exists() else {}
    if not (wanted := [cut for cut in cuts if cut.id not in found]):
        return found
    recogniser = require("faster_whisper", "whisper").WhisperModel(
        options.whisper or "tiny.en", "cpu", compute_type="int8", cpu_threads=1
    )
    sphinx = require("pocketsphinx", "pocketsphinx").Decoder(
        lm=None, bestpath=False, loglevel="FATAL"
    )
    for cut in wanted:
        samples, words, times = _samples(cut), _reference(cut), []
        parts, _ = recogniser.transcribe(samples, "en", temperature=0, word_timestamps=True)
        tokens: list[list[Any]] = []
        for word in (word for part in parts for word in part.words):
            if tokens and not word.word.startswith(" "):  # The rest of "twenty-one".
                text, start_s, _, probability = tokens.pop()
                tokens.append(
                    [text + word.word, start_s, word.end, min(probability, word.probability)]
                )
            else:
                tokens.append([word.word.strip(), word.start, word.end, word.probability])
        if all(map(sphinx.lookup_word, words)):
            sphinx.set_align_text(" ".join(words))
            sphinx.start_utt()
            sphinx.process_raw((samples.clip(-1, 1) * 32767).astype("<i2").tobytes(), full_utt=True)
            sphinx.end_utt()
            spoken = (each for each in sphinx.seg() or () if each.word[0] not in "<[(")
            times = [(each.start_frame / 100, (each.end_frame + 1) / 100) for each in spoken]
        found[cut.id] = {
            "whisper": [token for token in tokens if normalise(token[0], "en")],
            "pocketsphinx": times if len(times) == len(words) else [],
        }
        if cache:
            cache.write_text(json.dumps(found))
    return found
