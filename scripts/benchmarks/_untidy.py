"""A podcast made of clean utterances, whose own alignments tell where its words should be."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from lhotse import CutSet
from lhotse.cut import Cut

from benchmarks._word_times import RATE, samples_of
from k2_prosody import annotate
from k2_prosody.evaluation.wer import align_words
from k2_prosody.features.audio import read_audio, resample
from k2_prosody.model_folder.model import Model
from k2_prosody.text.transcripts import cut_text
from k2_prosody.timed_text.given_text import GivenText
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.subtitles import write_subtitles

_LENGTH_S = 600
_UNTRANSCRIBED_S = 240, 300
_NOISE_DB = -20  # under all of the second half


def untidy_recording(
    cuts: Sequence[Cut], music_file: Path, model: str, command: Callable[..., Any]
) -> dict[str, Any]:
    """Its subtitles start 2 s early and run 4% fast, as those for another frame rate do."""
    opened, random = Model(model), np.random.default_rng(0)
    level = np.median([samples_of(cut).std() for cut in cuts[:10]])
    music = resample(*read_audio(music_file, 0), RATE)[: 60 * RATE]
    music *= level / music.std()
    noise = random.normal(0, level, 10 * RATE)
    interludes = {10: music[-15 * RATE :], 20: np.zeros(20 * RATE), 30: noise}
    parts, cues, clean = [music[: 30 * RATE]], [], []
    for number, cut in enumerate(cuts):
        parts.append(interludes.get(number, []))
        if (start_s := sum(map(len, parts)) / RATE) > _LENGTH_S - 25:
            break
        parts.append(samples_of(cut))
        if not _UNTRANSCRIBED_S[0] <= start_s < _UNTRANSCRIBED_S[1]:
            text, early_s = cut_text(cut) or "", 0.96 * start_s - 2
            cues.append(Interval(early_s, early_s + cut.duration, text))
            words = annotate(cut, text, opened).words
            clean += [Interval(start_s + w.start_s, start_s + w.end_s, w.text) for w in words]
    audio = np.concatenate([*parts, music[-20 * RATE :]])
    half = audio[len(audio) // 2 :]
    half += random.normal(0, level * 10 ** (_NOISE_DB / 20), len(half))

    with tempfile.TemporaryDirectory() as name:
        given, out = Path(name, "in"), Path(name, "out")
        write_subtitles(given / "talk.srt", cues)
        soundfile.write(given / "talk.wav", audio, RATE, "FLOAT")
        flags = "--format", "srt", "--max-duration", 15, "--model", model, "-j", 1
        command("annotate", given, "-o", out, *flags)
        (whole,) = CutSet.from_file(out / "cuts.jsonl.gz")
        utterances = [cut.duration for cut in CutSet.from_file(out / "utterances.jsonl.gz")]
        written = GivenText.read(out / "talk.srt").parts
    found = whole.supervisions[0].alignment["word"]
    steps = align_words([word.text for word in clean], [item.symbol for item in found])
    near = sum(
        max(abs(clean[i].start_s - found[j].start), abs(clean[i].end_s - found[j].end)) <= 0.1
        for i, j, is_same in steps
        if is_same
    )
    return {
        "minutes": round(whole.duration / 60, 1),
        "words": len(clean),
        "within_100_ms": round(100 * near / len(clean), 2),
        "problems": [(each["kind"], each["start"], each["end"]) for each in whole.problems],
        "words_in_subtitles": sum(len(cue.text.split()) for cue in written),
        "utterances": len(utterances),
        "longest_utterance_s": max(utterances),
    }
