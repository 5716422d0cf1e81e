"""The Boston University Radio News Corpus (LDC96S36), with its ToBI break indices."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut
from lhotse.supervision import AlignmentItem

from k2_prosody.corpora.recordings import read_recordings
from k2_prosody.corpora.utterances import (
    corpus_folder,
    cut_sets,
    find_files,
    report_left_out,
    stable_fraction,
    utterance_cut,
)
from k2_prosody.support.errors import InputError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.textfile import read_lines
from k2_prosody.text.words import fold, is_filler
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.xlabel import read_xlabel

__all__ = ["prepare_rnc"]

# f2bs01p1 is a paragraph of speaker f2b's broadcast s01; f2bjrlp1, of the laboratory story j.
_NAME = re.compile(r"(?P<speaker>[fm]\d[a-z])(?:(?P<broadcast>s\d+)|(?P<lab>[a-z])[a-z]*?)p\d+\w*")
_ALA_PHONE = re.compile(r"(?P<name>[^\s+]+)(\+(?P<stress>\d))?\s+(?P<start>\d+)\s+(?P<frames>\d+)")
_NOT_SPEECH = {"", "brth", "sil", "h#", "pau", "epi", "#", "sp", "endsil", "beginsil"}
_CMU_PHONES = dict(
    pair.split(":")
    for pair in (  # noqa: SIM905
        "AX:AH AXR:ER IX:IH UX:UW DX:T Q:T EL:L EM:M EN:N NX:N ENG:NG HV:HH "
        "BCL:B DCL:D GCL:G KCL:K PCL:P TCL:T"
    ).split()
)
_AFFRICATE_AFTER = {"TCL": "CH", "DCL": "JH"}
_HELD_OUT_SHARE = 0.1
# Stories with this many runs of eight words in common are readings of one text.
_SHARED_RUNS, _RUN_WORDS = 10, 8


def prepare_rnc(
    corpus_dir: str | Path, work_dir: str | Path | None = None, labelled_only: bool = True
) -> dict[str, CutSet]:
    """One cut a paragraph, split by story, with a tenth of the speech each in dev and test.

    A supervision's `alignment` holds "word", "phone" (CMUdict's phones, where there is an `.ala`
    file) and "break": an item of no duration at a word's end, whose symbol is the break index
    ("4-" counts as "4"). `labelled_only` keeps only the paragraphs that have a `.brk` file.

    The audio is SPHERE, named `.sph` or `.spn`. A paragraph with a damaged file is left out.
    """
    root = corpus_folder(corpus_dir)
    paragraphs: dict[str, dict[str, Path]] = defaultdict(dict)
    for path in find_files(root, ".sph", ".spn", ".ala", ".wrd", ".brk"):
        if _NAME.fullmatch(path.stem.lower()):
            paragraphs[path.stem.lower()][path.suffix.lower()] = path
    if not paragraphs:
        raise InputError(root, "holds no file named like f2b/radio/s01/f2bs01p1.sph")
    tiers, audio, damaged = {}, {}, LeftOut()
    left_out: dict[str, list[str]] = defaultdict(list)
    for name, files in paragraphs.items():
        try:
            if not (sound := files.get(".sph") or files.get(".spn")):
                left_out["no audio"].append(name)
            elif labelled_only and ".brk" not in files:
                left_out["no break indices"].append(name)
            elif not (found := _read_tiers(files))["word"]:
                left_out["no words in an .ala or .wrd file"].append(name)
            else:
                tiers[name], audio[name] = found, sound
        except InputError as error:
            damaged.add(name, error)
    report_left_out("Radio News", left_out)
    recordings = read_recordings(audio, work_dir)
    cuts = [
        utterance_cut(
            name,
            recording,
            [word.text for word in tiers[name]["word"]],
            name[:3],
            language="en",
            gender=name[0],
            alignment={kind: _items(tier) for kind, tier in tiers[name].items() if tier},
            custom={"story": _story(name)},
        )
        for name, recording in recordings.items()
    ]
    return cut_sets(root, _split_by_story(cuts))


def _items(tier: Sequence[Interval]) -> list[AlignmentItem]:
    return [AlignmentItem(i.text, i.start_s, round(i.end_s - i.start_s, 6)) for i in tier]


def _read_tiers(files: dict[str, Path]) -> dict[str, list[Interval]]:
    words: list[Interval] = []
    phones: list[Interval] = []
    if ".ala" in files:
        words, phones = _read_ala(files[".ala"])
    elif ".wrd" in files:
        marks = (
            replace(mark, text=_word(mark.text))
            for mark in read_xlabel(files[".wrd"], interpolate=True)
        )
        words = [mark for mark in marks if mark.text]
    breaks = _read_breaks(files[".brk"], words) if words and ".brk" in files else []
    return {"word": words, "phone": phones, "break": breaks}


def _word(label: str) -> str:
    """A word with no punctuation or part-of-speech mark; "" for silence and breath."""
    word = re.sub(r"^\W+|/\w*$|[^\w']+$", "", fold("".join(label.split())))
    return "" if is_filler(label) or word in _NOT_SPEECH else word


def _read_ala(path: Path) -> tuple[list[Interval], list[Interval]]:
    """Lines of `phone start duration` in 10 ms frames; `>word` follows the word's phones."""
    words: list[Interval] = []
    phones: list[Interval] = []
    pending: list[Interval] = []
    first_frame, previous = None, ""
    for number, line in read_lines(path):
        if line.startswith(">"):
            if pending and (word := _word(line[1:])):
                words.append(Interval(pending[0].start_s, pending[-1].end_s, word))
                phones += pending
            pending, previous = [], ""
            continue
        found = _ALA_PHONE.match(line)
        if not found:
            cause = "expected `phone start duration` or `>word`"
            raise InputError(path, cause, place=f"line {number}")
        name, start = found["name"].upper(), int(found["start"])
        first_frame = int(start == 1) if first_frame is None else first_frame
        start_s, end_s = ((t - first_frame) / 100 for t in (start, start + int(found["frames"])))
        if name.lower() not in _NOT_SPEECH:
            if previous == f"{name}CL" or _AFFRICATE_AFTER.get(previous) == name:
                start_s = pending.pop().start_s  # A closure and its release are one phone.
            label = _CMU_PHONES.get(name, name) + (found["stress"] or "")
            pending.append(Interval(start_s, end_s, label))
        previous = name
    return words, phones


def _read_breaks(path: Path, words: Sequence[Interval]) -> list[Interval]:
    """Each index moves to the nearest word end; where several meet, the highest stays."""
    indices: dict[float, str] = {}
    for mark in read_xlabel(path):
        if index := re.match(r"\d", mark.text):
            _, end_s = min((abs(word.end_s - mark.end_s), word.end_s) for word in words)
            indices[end_s] = max(index[0], indices.get(end_s, ""))
    return [Interval(end_s, end_s, index) for end_s, index in sorted(indices.items())]


def _story(name: str) -> str:
    parts = _NAME.fullmatch(name)
    assert parts is not None
    return f"lab-{parts['lab']}" if parts["lab"] else f"{parts['speaker']}-{parts['broadcast']}"


def _split_by_story(cuts: Sequence[Cut]) -> dict[str, list[Cut]]:
    """Several speakers read one text, so a random split would test on training sentences."""
    texts = _same_texts(cuts)
    share_s = _HELD_OUT_SHARE * sum(cut.duration for cut in cuts)
    groups: dict[str, list[Cut]] = defaultdict(list)
    for cut in cuts:
        groups[texts[cut.supervisions[0].story]].append(cut)
    splits: dict[str, list[Cut]] = {"test": [], "dev": [], "train": []}
    for text in sorted(groups, key=stable_fraction):
        short = (s for s in ("test", "dev") if sum(cut.duration for cut in splits[s]) < share_s)
        splits[next(short, "train")] += groups[text]
    return splits


def _same_texts(cuts: Sequence[Cut]) -> dict[str, str]:
    """For each story, a name that it shares with every other reading of its text."""
    stories_by_run: dict[tuple[str, ...], set[str]] = defaultdict(set)
    texts = {}
    for cut in cuts:
        story, words = cut.supervisions[0].story, cut.supervisions[0].text.split()
        texts[story] = story
        for run in zip(*(words[skip:] for skip in range(_RUN_WORDS))):
            stories_by_run[run].add(story)
    shared = Counter(
        pair for stories in stories_by_run.values() for pair in combinations(sorted(stories), 2)
    )
    for pair, runs in shared.items():
        if runs >= _SHARED_RUNS:
            kept, merged = sorted(texts[story] for story in pair)
            texts = {story: kept if text == merged else text for story, text in texts.items()}
    return texts
