"""How well and how fast `annotate` works, on transcribed cuts and one core.

problems    planted four-word insertions and omissions found, and false alarms on true transcripts
fit         the same for thresholds near the present ones, and new confidence weights; run it on dev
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
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from lhotse.cut import Cut
from scipy.stats import rankdata

from k2_prosody.annotating.annotator import annotate, spoken_pieces
from k2_prosody.annotating.confidence import word_evidence
from k2_prosody.annotating.frame_models import FrameModel, Thresholds
from k2_prosody.annotating.matching import match_words
from k2_prosody.corpora.cuts import read_cuts
from k2_prosody.evaluation.wer import align_words
from k2_prosody.features.audio import resample
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.features.cut_features import load_features
from k2_prosody.lattice.formats.nbest.files import read_nbest
from k2_prosody.model_folder.model import Model
from k2_prosody.support.errors import require
from k2_prosody.support.logistic import fit_logistic
from k2_prosody.support.tables import format_table
from k2_prosody.text.normalise import normalise
from k2_prosody.text.transcripts import cut_words

_PLANTED = 4  # words
_RATE = 16_000


def run(arguments: Sequence[str]) -> dict[str, Any]:
    tasks = {task.__name__: task for task in (problems, fit, whisper, long, startup)}
    parser = argparse.ArgumentParser(
        "bench.py annotate", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("task", choices=tasks)
    parser.add_argument("cuts", help="a manifest of transcribed utterances")
    parser.add_argument("--model", default="english")
    parser.add_argument("--every", type=int, default=1, help="use every Nth cut")
    parser.add_argument("--hmm", action="store_true", help="problems, fit: without the network")
    parser.add_argument("--nbest", help="fit: a recogniser's lists, whose errors fit confidences")
    parser.add_argument("--whisper", help="whisper: a faster-whisper model's name or folder")
    parser.add_argument("--cache", type=Path, help="whisper: a file that keeps the peers' words")
    parser.add_argument("--minutes", type=float, default=60, help="long: the recording's length")
    options = parser.parse_args(arguments)
    return tasks[options.task](options, list(read_cuts(options.cuts))[:: options.every])


def problems(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    model, frame_model = _models(options)
    (rates,) = _detection_rates(model, frame_model, cuts, [frame_model.thresholds])
    return {"utterances": len(cuts), **rates}


def fit(options: argparse.Namespace, cuts: list[Cut]) -> dict[str, Any]:
    model, frame_model = _models(options)
    if options.nbest:
        return {"confidence_weights": _confidence_weights(model, frame_model, cuts, options.nbest)}
    trials = dict(_nearby(frame_model.thresholds))
    rates = _detection_rates(model, frame_model, cuts, list(trials.values()))
    print(format_table("Thresholds", dict(zip(trials, rates))))
    return {"utterances": len(cuts), **rates[0]}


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
            name: _ranking(np.array(c)[chosen], right[chosen]) for name, c in confidences.items()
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


def _models(options: argparse.Namespace) -> tuple[Model, FrameModel]:
    model = Model(options.model)
    return model, FrameModel.of_hmm(model) if options.hmm else FrameModel.best_of(model)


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


def _nearby(present: Thresholds) -> Iterator[tuple[str, Thresholds]]:
    yield "none", present
    for factor in (0.7, 1.4):
        for name in ("garbage_frame", "untranscribed", "unspoken_stretch", "unspoken_phone"):
            value = round(factor * getattr(present.costs, name), 1)
            yield f"{name}={value}", replace(present, costs=replace(present.costs, **{name: value}))
        frames = round(factor * present.min_speech_frames)
        yield f"min_speech_frames={frames}", replace(present, min_speech_frames=frames)


def _detection_rates(
    model: Model, frame_model: FrameModel, cuts: list[Cut], trials: list[Thresholds]
) -> list[dict[str, float]]:
    """An insertion is found if two of its words are unspoken, and an omission if an untranscribed
    stretch overlaps its words. Inserted words are consecutive ones of another utterance."""
    random = np.random.default_rng(0)
    donors = [words for cut in cuts if len(words := _reference(cut)) >= _PLANTED]
    outcomes = []
    for cut in cuts:
        words, features = _reference(cut), load_features(cut, model.config.features)
        scores = frame_model.scores(features)
        donor = donors[random.integers(len(donors))]
        first, place = random.integers(len(donor) - _PLANTED + 1), random.integers(len(words) + 1)
        longer = [*words[:place], *donor[first : first + _PLANTED], *words[place:]]
        gap = random.integers(max(len(words) - _PLANTED + 1, 1))
        shorter = [*words[:gap], *words[gap + _PLANTED :]]
        true = frame_model.aligner.align_transcript(scores, words).segments
        dropped = true.take(np.flatnonzero(~true.is_filler)[gap : gap + _PLANTED])
        for thresholds in trials:
            trial = replace(frame_model, thresholds=thresholds)
            whole, inserted, omitted = (
                match_words(trial, scores, features.intensity_db, w)
                for w in (words, longer, shorter)
            )
            found_gap = any(
                start < dropped.end_frame[-1] and dropped.start_frame[0] < end
                for start, end in omitted.untranscribed
            )
            outcomes.append(
                (
                    (~inserted.is_spoken[place : place + _PLANTED]).sum() >= 2,
                    found_gap if len(words) >= _PLANTED else np.nan,
                    not whole.is_spoken.all() or bool(whole.untranscribed),
                )
            )
    rates = 100 * np.nanmean(np.reshape(outcomes, (len(cuts), len(trials), 3)), axis=0)
    names = "insertions_found", "omissions_found", "false_alarms"
    return [dict(zip(names, row)) for row in rates.round(1).tolist()]


def _matches(reference: Sequence[str], words: Sequence[str]) -> list[int]:
    """For each of ``words``, its place in the reference, or -1 if it is wrong."""
    steps = align_words(reference, words)
    return [true if is_same else -1 for true, said, is_same in steps if said is not None]


def _confidence_weights(
    model: Model, frame_model: FrameModel, cuts: list[Cut], nbest: str
) -> list[float]:
    lists = {each.id: each for each in read_nbest(nbest)}
    evidence, is_right = [], []
    for cut in cuts:
        words = normalise(max(lists[cut.id].hypotheses, key=lambda h: h.score).text, "en")
        features = load_features(cut, model.config.features)
        scores = frame_model.scores(features)
        match = match_words(frame_model, scores, features.intensity_db, words)
        alignment = frame_model.aligner.align_segments(scores, match.segments)
        evidence.append(word_evidence(frame_model, scores, alignment))
        is_right.append(np.array(_matches(_reference(cut), words), int)[match.is_spoken] >= 0)
    inputs, labels = np.concatenate(evidence), np.concatenate(is_right)
    weights = fit_logistic(inputs, labels)
    print(f"{len(labels)} words, {(~labels).sum()} wrong:", _ranking(inputs @ weights, labels))
    return weights.round(2).tolist()


def _ranking(confidence: np.ndarray, is_right: np.ndarray) -> dict[str, float]:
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
            "whisper": [token for token in tokens if spoken_pieces(token[0], "en")],
            "pocketsphinx": times if len(times) == len(words) else [],
        }
        if cache:
            cache.write_text(json.dumps(found))
    return found
