"""Subtitles, tables and Lhotse's cuts, for synthetic speech whose true times are known."""

import csv
import json
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from lhotse import CutSet, Recording, SupervisionSegment, validate
from synthetic_speech import RATE, WORDS, speak

from k2_prosody.cli.main import main
from k2_prosody.output.cues import cues_of
from k2_prosody.output.phrase_cutting import cut_at_breaks
from k2_prosody.timed_text.given_text import GivenText

MODEL = Path(__file__).parents[1] / "released" / "version2" / "model"


def run(*arguments, status=0):
    arguments = ["annotate", *arguments, "--model", MODEL, "-j", 1]
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def record(path, count, seed=0, speaker=100):
    words = np.random.default_rng(seed).choice(list(WORDS), count).tolist()
    samples, times = speak(words, seed, speaker=speaker)
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, samples, RATE)
    return words, np.array(times)


def table(path):
    return list(csv.DictReader(path.open(encoding="utf-8", newline="")))


def spans(items):
    return np.array([(item.start, item.end) for item in items])


def word_rows(texts, lengths_s, pauses_s, strengths):
    ends_s = np.cumsum(np.add(lengths_s, pauses_s))
    return [
        dict(word=w, start=end - length, end=end, break_strength=s, place=n, speaker=None)
        for n, (w, length, end, s) in enumerate(zip(texts, lengths_s, ends_s, strengths))
    ]


@pytest.mark.parametrize("seed", range(10))
def test_the_division_is_the_cheapest_of_all(seed):
    random = np.random.default_rng(seed)
    costs, of_part = random.normal(size=8), random.normal(size=(9, 9))

    def part_cost(first, end):
        return of_part[first, end] if end - first <= 3 else np.inf

    def total(edges):
        return sum(part_cost(a, b) + costs[b - 1] for a, b in pairwise(edges))

    every = [(0, *inner, 8) for n in range(8) for inner in combinations(range(1, 8), n)]
    assert (0, *(part.stop for part in cut_at_breaks(costs, part_cost))) == min(every, key=total)


@pytest.mark.parametrize("seed", range(10))
def test_cues_keep_every_word_within_the_limits(seed):
    random = np.random.default_rng(seed)
    texts = ["w" * size for size in random.integers(1, 14, 200)]
    lengths_s, pauses_s = random.uniform(0.05, 1, 200), random.exponential(1, 200) ** 4 / 20
    words = word_rows(texts, lengths_s, pauses_s, random.random(200) ** 6)
    cues = cues_of(words, words[-1]["end"])
    assert " ".join(cue.text for cue in cues).split() == texts
    assert all(a.end_s <= b.start_s + 1e-9 for a, b in pairwise(cues))
    for cue in cues:
        lines = cue.text.split("\n")
        assert len(lines) <= 2 and max(map(len, lines)) <= 42 and 0 < cue.end_s - cue.start_s <= 7


def test_cues_and_lines_end_at_the_strongest_breaks():
    strengths = np.full(24, 0.01)
    strengths[[4, 10, 17]] = 0.4, 0.9, 0.4
    words = word_rows([f"w{n:03d}" for n in range(24)], [0.3] * 24, [0] * 24, strengths)
    lines = [[line[-2:] for line in cue.text.split("\n")] for cue in cues_of(words, 8)]
    assert lines == [["04", "10"], ["17", "23"]]


def test_a_manifests_turns_get_their_own_words_on_the_recordings_clock(tmp_path):
    words, true = record(tmp_path / "talk.wav", 16)
    whole, middle = Recording.from_file(tmp_path / "talk.wav").to_cut(), true[9, 0]
    cut = whole.truncate(offset=round(true[2, 0], 2))
    turns = [("ann", 0, middle - cut.start, words[2:9]), ("bob", middle - cut.start, 1, words[9:])]
    cut.supervisions = [
        SupervisionSegment(who, "talk", start, length, text=" ".join(own), speaker=who)
        for who, start, length, own in turns
    ]
    CutSet.from_cuts([cut]).to_file(tmp_path / "in.jsonl")
    run(tmp_path / "in.jsonl", "-o", tmp_path / "out", "--format", "vtt")
    (found,) = CutSet.from_file(tmp_path / "out" / "cuts.jsonl.gz")
    validate(found, read_data=True)
    for supervision, own in zip(found.supervisions, (slice(2, 9), slice(9, 16)), strict=True):
        aligned = supervision.alignment
        assert [item.symbol for item in aligned["word"]] == words[own]
        assert np.abs(spans(aligned["word"]) - true[own]).mean() < 0.03
        phones = [phone.rstrip("01") for word in words[own] for phone in WORDS[word].split()]
        assert [item.symbol for item in aligned["phone"]] == phones
    assert found.supervisions[1].end > 1.5 + found.supervisions[1].start and found.problems == []
    speakers = [row["speaker"] for row in table(tmp_path / "out" / "words.csv")]
    assert speakers == ["ann"] * 7 + ["bob"] * 7
    cues = GivenText.read(tmp_path / "out" / "recordings" / "talk.vtt").parts
    assert cues[0].start_s == pytest.approx(true[2, 0], abs=0.05)


def test_a_padded_cut_keeps_its_alignments_on_its_recording(tmp_path):
    words, true = record(tmp_path / "talk.wav", 8)
    cut = Recording.from_file(tmp_path / "talk.wav").to_cut()
    cut.supervisions = [SupervisionSegment("u", "talk", 0, cut.duration, text=" ".join(words))]
    padded = cut.pad(cut.duration + 0.3, direction="left")
    CutSet.from_cuts([padded]).to_file(tmp_path / "in.jsonl")
    run(tmp_path / "in.jsonl", "-o", tmp_path / "out", "--max-duration", 30)
    for name in "cuts", "utterances":
        (found,) = CutSet.from_file(tmp_path / "out" / f"{name}.jsonl.gz")
        assert np.median(np.abs(spans(found.supervisions[0].alignment["word"]) - true)) < 0.03


def test_training_utterances_are_short_and_leave_out_the_problems(tmp_path):
    words, true = record(tmp_path / "in" / "talk.wav", 70, seed=3)
    (tmp_path / "in" / "talk.txt").write_text(" ".join(words[:30] + words[38:]))
    run(tmp_path / "in", "-o", tmp_path / "out", "--max-duration", 4)
    cuts = CutSet.from_file(tmp_path / "out" / "utterances.jsonl.gz").to_eager()
    validate(cuts, read_data=True)
    assert all(a.end <= b.start + 1e-6 for a, b in pairwise(cuts))
    middles_s, kept = true.mean(axis=1), 0
    for cut in cuts:
        inside = np.flatnonzero((cut.start < middles_s) & (middles_s < cut.end))
        assert cut.duration <= 4 and cut.supervisions[0].text.split() == [words[n] for n in inside]
        assert np.abs(spans(cut.supervisions[0].alignment["word"]) - true[inside]).mean() < 0.05
        kept += len(inside)
    assert 40 <= kept <= 62


def test_the_tables_are_relative_to_each_speaker_and_keep_text_as_text(tmp_path):
    for name, speaker in ("=low", 100), ("high", 101):
        words, _ = record(tmp_path / "in" / f"{name}.wav", 12, speaker=speaker)
        (tmp_path / "in" / f"{name}.txt").write_text(f'-{words[0]}, "{" ".join(words[1:])}"')
    run(tmp_path / "in", "-o", tmp_path / "out")
    rows, syllables = (table(tmp_path / "out" / f"{n}.csv") for n in ("words", "syllables"))
    assert [row["word"] for row in rows[:2]] == [f"'-{words[0]},", f'"{words[1]}']
    stored = json.loads((tmp_path / "out" / "high.json").read_text())
    assert [float(row["start"]) for row in rows[12:]] == [w["start"] for w in stored["words"]]
    for speaker in "'=low", "high":
        own = [row for row in syllables if row["speaker"] == speaker]
        hz, semitones, lengthening = (
            np.array([float(row[key]) for row in own])
            for key in ("f0_hz", "f0_semitones", "lengthening")
        )
        assert semitones == pytest.approx(12 * np.log2(hz / np.median(hz)), abs=0.01)
        assert np.median(lengthening) == pytest.approx(1, abs=0.01)
        counts = [sum(phone[-1] in "01" for phone in WORDS[word].split()) for word in words]
        assert [int(row["word_number"]) for row in own] == np.repeat(range(1, 13), counts).tolist()


def test_a_users_own_files_are_never_overwritten(tmp_path):
    words, _ = record(tmp_path / "talk.wav", 6)
    subtitles = f"1\n00:00:00,000 --> 00:00:03,000\n{' '.join(words)}\n"
    (tmp_path / "talk.srt").write_text(subtitles)
    assert "overwritten" in run(tmp_path / "talk.wav", "-o", tmp_path / "talk.srt", status=1)
    assert "overwritten" in run(tmp_path, "-o", tmp_path, "--format", "srt", status=1)
    assert "annotated_cuts.jsonl.gz" in run(tmp_path, "-o", tmp_path)
    assert (tmp_path / "talk.srt").read_text() == subtitles
    assert not (tmp_path / "cuts.jsonl.gz").exists()


def test_a_rerun_replaces_its_own_manifests_and_tables_but_not_edited_ones(tmp_path):
    (audio := tmp_path / "audio").mkdir()
    words, _ = record(audio / "talk.wav", 6)
    (audio / "talk.txt").write_text(" ".join(words))
    out, names = tmp_path / "out", ("cuts.jsonl.gz", "utterances.jsonl.gz", "words.csv")
    for _ in range(2):
        run(audio, "-o", out, "--max-duration", 5)
    assert not list(out.glob("annotated*"))
    written = {name: (out / name).read_bytes() for name in names}
    for name in names:
        (out / name).write_text("mine")
    assert "annotated_utterances.jsonl.gz" in run(audio, "-o", out, "--max-duration", 5)
    assert [(out / name).read_text() for name in names] == ["mine"] * 3
    assert (out / "annotated_words.csv").read_bytes() == written["words.csv"]
    manifest = out / "annotated_cuts.jsonl.gz"
    assert "annotated2_cuts.jsonl.gz" in run(manifest, "-o", out)
    assert [cut.id for cut in CutSet.from_file(manifest)] == ["talk"]
