"""How well and how fast `annotate` works, on transcribed cuts and one core.

problems    planted insertions and omissions found in their place, and false alarms on true texts
whisper     confidences against Whisper's word probabilities
times       word and phone edges against those of TIMIT's sample; CUTS is its Kaldi data folder
speed       CPU time against PocketSphinx's alignment of words and phones; `ratio` is its over ours
untidy      ten minutes with music, noise and untranscribed speech, from SRT to SRT and to cuts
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
from lhotse.utils import fastcopy
from scipy.stats import rankdata

from benchmarks._timing import race
from benchmarks._untidy import untidy_recording
from benchmarks._word_times import RATE, SphinxAligner, samples_of, timit_errors
from benchmarks.nbest import packaged_whisper
from k2_prosody import annotate
from k2_prosody.corpora.cuts import read_cuts
from k2_prosody.evaluation.wer import correct_words
from k2_prosody.model_folder.model import Model
from k2_prosody.support.errors import require
from k2_prosody.text.normalise import normalise
from k2_prosody.text.transcripts import cut_text, cut_words
from k2_prosody.tuning.planted_faults import plant_faults


def run(arguments: Sequence[str]) -> dict[str, Any]:
    tasks = {
        task.__name__: task for task in (problems, whisper, times, speed, untidy, long, startup)
    }
    parser = argparse.ArgumentParser(
        "bench.py annotate", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("task", choices=tasks)
    parser.add_argument("cuts", help="a manifest of transcribed utterances")
    parser.add_argument("--model", default="english")
    parser.add_argument("--every", type=int, default=1, help="use every Nth cut")
    parser.add_argument("--music", type=Path, help="untidy: an audio file with a minute of music")
    parser.add_argument("--whisper", help="whisper: a faster-whisper model's name or folder")
    parser.add_argument("--cache", type=Path, help="whisper: a file that keeps Whisper's words")
    parser.add_argument("--minutes", type=float, default=60, help="long: the recording's length")
    options = parser.parse_args(arguments)
    return tasks[options.task](options, list(read_cuts(options.cuts))[:: options.every])


def problems(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    """One inserted word is never listed as a problem, so it is found by a confidence under 0.5."""
    model, transcripts = Model(options.model), list(map(_reference, cuts))
    kinds = [{p.kind for p in annotate(cut, cut_text(cut) or "", model).problems} for cut in cuts]
    found: dict[str, Any] = {
        "utterances": len(cuts),
        "true_texts_with_a_problem": round(100 * np.mean([*map(bool, kinds)]), 1),
        "true_texts_with_unspoken_words": round(100 * np.mean(["unspoken" in k for k in kinds]), 1),
    }
    doubted: list[bool] = []
    outcomes: dict[int, list] = {1: [], 2: [], 4: []}
    planted = [plant_faults(transcripts, size) for size in outcomes]
    for cut, words, *faults in zip(cuts, transcripts, *planted):
        true = annotate(cut, " ".join(words), model).words
        spans = [(word.start_s, word.end_s) for word in true]
        doubted += [(word.confidence or 0) < 0.5 for word in true]
        for size, each in zip(outcomes, faults):
            longer, shorter = (annotate(cut, " ".join(text), model) for text in each.texts(words))
            is_rejected = np.array([word.end_s == word.start_s for word in longer.words])
            if size == 1:
                sure = np.array([word.confidence for word in longer.words])
                is_rejected = (sure < 0.5) & (np.arange(len(sure)) == each.insert_at)
            gaps = [(p.start_s, p.end_s) for p in shorter.problems if p.kind == "untranscribed"]
            outcomes[size].append(
                (each.finds_insertion(is_rejected), each.finds_omission(spans, gaps))
            )
    found["true_words_under_half_confidence"] = round(100 * np.mean(doubted), 1)
    for size, rows in outcomes.items():
        rates = (100 * np.nanmean(np.array(rows, float), axis=0)).round(1)
        found[f"of_{size}_words"] = dict(zip(("insertions_found", "omissions_found"), rates))
    return found


def whisper(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    model, recognised_in = Model(options.model), _whispers_words(options, cuts)
    is_right, is_looping, ours, theirs = [], [], [], []
    for cut in cuts:
        recognised = recognised_in[cut.id]
        words = annotate(cut, " ".join(text for text, _ in recognised), model).words
        if len(words) != len(recognised):  # Such as "$5 million", whose words are read together.
            continue
        spoken = [normalise(word.text, "en") for word in words]
        each_right = iter(correct_words(_reference(cut), [w for each in spoken for w in each]))
        for word, said, (_, probability) in zip(words, spoken, recognised):
            is_right.append(all([next(each_right) for _ in said]))
            is_looping.append(len(words) > 2 * len(_reference(cut)))
            ours.append(word.confidence)
            theirs.append(probability)
    right, ordinary = np.array(is_right), ~np.array(is_looping)
    confidences = {"annotate": ours, "whisper": theirs, "both": np.multiply(ours, theirs)}

    def rankings(chosen: np.ndarray) -> dict[str, Any]:
        found = {
            name: ranking(np.array(c)[chosen], right[chosen]) for name, c in confidences.items()
        }
        return {"words": int(chosen.sum()), "wrong": int((~right[chosen]).sum()), **found}

    return {
        "all_texts": rankings(np.ones(len(right), bool)),
        "without_looping_texts": rankings(ordinary),
    }


def times(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    return timit_errors(Path(options.cuts), cuts, Model(options.model))


def speed(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    """Both start from the audio file. Texts with a word that PocketSphinx lacks are passed over."""
    model, sphinx = Model(options.model), SphinxAligner()
    cuts = [cut for cut in cuts if sphinx.align(cut, _reference(cut))]
    passes = {
        "pocketsphinx": lambda cut: sphinx.align(cut, _reference(cut)),
        "annotate": lambda cut: annotate(cut, " ".join(_reference(cut)), model),
    }
    bare = [fastcopy(cut, custom=None) for cut in cuts]  # without any stored features
    seconds = race(passes, bare[0], bare[1:])
    return {
        "cuts": len(cuts) - 1,
        **seconds,
        "ratio": seconds["pocketsphinx"] / seconds["annotate"],
    }


def untidy(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    if not options.music:
        sys.exit("Give --music")
    return untidy_recording(cuts, options.music, options.model, _command)


def long(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    """Every tenth utterance's text is left out, and a sentence is invented five after it."""
    texts, omitted, invented, duration_s = [], [], [], 0.0
    with tempfile.TemporaryDirectory() as name:
        audio, text, out = (Path(name, file) for file in ("long.wav", "long.txt", "long.json"))
        with soundfile.SoundFile(audio, "w", RATE, 1) as file:
            for number, cut in enumerate(cuts):
                if duration_s >= 60 * options.minutes:
                    break
                file.write(samples_of(cut))
                start_s, duration_s = duration_s, file.frames / RATE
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
        soundfile.write(audio, samples_of(cut), RATE)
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


def _python(*arguments: Any) -> Any:
    """Run Python, and return its use of resources."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"python {arguments[0]} {arguments[1]} failed")
    return usage


def _command(*arguments: Any) -> Any:
    return _python("-m", "k2_prosody", *arguments)


def ranking(confidence: np.ndarray, is_right: np.ndarray) -> dict[str, float]:
    """The area under the ROC curve, and the average precision in finding the wrong words."""
    right, wrong = is_right.sum(), (~is_right).sum()
    area = (rankdata(confidence)[is_right].sum() - right * (right + 1) / 2) / (right * wrong)
    precision = rankdata(confidence[~is_right], "max") / rankdata(confidence, "max")[~is_right]
    return {"auc": round(float(area), 3), "average_precision": round(float(precision.mean()), 3)}


def _whispers_words(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    """For each cut, Whisper's words with their probabilities."""
    cache = options.cache
    found = json.loads(cache.read_text()) if cache and cache.exists() else {}
    if not (wanted := [cut for cut in cuts if cut.id not in found]):
        return found
    recogniser = require("faster_whisper", "whisper").WhisperModel(
        options.whisper or packaged_whisper(), "cpu", compute_type="int8", cpu_threads=1
    )
    for cut in wanted:
        parts, _ = recogniser.transcribe(samples_of(cut), "en", temperature=0, word_timestamps=True)
        tokens: list[tuple[str, float]] = []
        for word in (word for part in parts for word in part.words):
            goes_on = tokens and not word.word.startswith(" ")  # The rest of "twenty-one".
            text, probability = tokens.pop() if goes_on else ("", 1.0)
            tokens.append((text + word.word.strip(), min(probability, word.probability)))
        found[cut.id] = [token for token in tokens if normalise(token[0], "en")]
        if cache:
            cache.write_text(json.dumps(found))
    return found
