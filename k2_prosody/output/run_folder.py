"""The folder that ``rescore`` writes, and reading it back."""

import dataclasses
import json
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, TextIO

from lhotse import CutSet, SupervisionSegment, SupervisionSet
from lhotse.cut import Cut
from lhotse.supervision import AlignmentItem
from lhotse.utils import fastcopy

from k2_prosody.corpora.cuts import read_cuts
from k2_prosody.corpora.recordings import without_data
from k2_prosody.features.config import FeatureConfig
from k2_prosody.lattice.formats.slf.names import file_name
from k2_prosody.output.recording_times import on_recording
from k2_prosody.output.result import Decoded, Result
from k2_prosody.output.summary import Summary
from k2_prosody.support.archive import load_settings, save_settings
from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.config import from_mapping
from k2_prosody.support.errors import InputError
from k2_prosody.text.transcripts import id_field
from k2_prosody.timed_text.ctm import ctm_lines
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.textgrid import write_textgrid

__all__ = ["Run", "read_results", "write_results"]

BOUNDARY_MARK = "_B4"
_RESULT_VERSION = 1
_RUN_FORMAT = ("k2_prosody run", 1)


@dataclass(frozen=True)
class Run:
    """An output folder of ``rescore``, with all that a report on it needs.

    Attributes:
        folder: Where it is.
        system: The name of the system that chose the words.
        against: The name of the system that it is compared with, if any.
        weights: The weight of each column, by the name of each of those systems.
        features: How the model's features are computed.
        language: The model's.
        inputs: A digest of all that the results depend on.
    """

    folder: Path
    system: str
    against: str | None
    weights: dict[str, dict[str, float]]
    features: FeatureConfig
    language: str
    inputs: str

    @classmethod
    def open(cls, folder: str | Path) -> "Run":
        """Read ``run.json``, which is written last, when the folder is whole."""
        path = Path(folder) / "run.json"
        if not path.is_file():
            raise InputError(folder, "is not a finished output folder of `rescore`: no run.json")
        values = load_settings(path, *_RUN_FORMAT)
        return from_mapping(cls, {**values.get("run", {}), "folder": str(folder)}, path)

    def save(self) -> None:
        """Write ``run.json``."""
        values = dataclasses.asdict(self)
        del values["folder"]
        save_settings(self.folder / "run.json", *_RUN_FORMAT, {"run": values})

    def cuts(self) -> CutSet:
        """One cut for each result, with its transcript if it had one."""
        return read_cuts(self.folder / "decoded_cuts.jsonl.gz")

    def results(self) -> Iterator[Result]:
        """What ``system`` chose."""
        return read_results(self.folder)

    def baseline_results(self) -> Iterator[Result]:
        """What ``against`` chose, in the same order."""
        return map(_result, _entries(self.folder / "baseline.jsonl"))

    def pulls(self) -> dict[str, dict[str, float]]:
        """For each utterance that changed, how far each column favoured the change."""
        entries = _entries(self.folder / "baseline.jsonl")
        return {entry["id"]: entry["pulls"] for entry in entries if entry["pulls"]}

    def summary(self) -> Summary:
        """What happened to the utterances."""
        return Summary(**json.loads((self.folder / "summary.json").read_bytes()))


def write_results(
    folder: Path, cuts: Iterable[Cut], decoded: Iterable[Decoded], textgrids: bool = False
) -> Summary:
    """Write one result for each cut, as it comes, in every output format.

    Args:
        folder: Gets the files that ``docs/pipeline.md`` lists.
        cuts: The utterances.
        decoded: Their results, in the same order.
        textgrids: Whether to write a TextGrid for each utterance too.

    Returns:
        The utterances' count and their notes.
    """
    summary = Summary()
    with ExitStack() as stack:
        files: dict[str, TextIO] = {}

        def write(name: str, lines: Iterable[str]) -> None:
            if name not in files:
                draft = stack.enter_context(atomic_path(folder / name))
                files[name] = stack.enter_context(draft.open("w", encoding="utf-8"))
            files[name].writelines(lines)

        def manifest(kind: Any, name: str) -> Any:
            draft = stack.enter_context(atomic_path(folder / name))
            return stack.enter_context(kind.open_writer(draft))

        by_recording = _RecordingWords(stack.enter_context(tempfile.TemporaryFile()))
        supervisions = manifest(SupervisionSet, "supervisions.jsonl.gz")
        decoded_cuts = manifest(CutSet, "decoded_cuts.jsonl.gz")
        for cut, each in zip(cuts, decoded, strict=True):
            result = each.result
            summary.add(result)
            words = result.written or result.words
            marked = [replace(w, text=w.text + BOUNDARY_MARK * w.boundary_after) for w in words]
            write("text", [_text_line(result.id, words)])
            write("spoken.txt", [_text_line(result.id, result.words)])
            write("phrases.txt", [_text_line(result.id, marked)])
            write("words.ctm", ctm_lines({result.id: _lasting(words)}))
            write("phrases.ctm", ctm_lines({result.id: _lasting(marked)}))
            write("results.jsonl", [_json_line(result)])
            if each.baseline:
                write("baseline.jsonl", [_json_line(each.baseline, pulls=each.pulls)])
            supervisions.write(_supervision(cut, result))
            decoded_cuts.write(without_data(cut))
            by_recording.add(*on_recording(cut, result.words))
            if textgrids:
                _write_textgrid(folder / "textgrids", cut, result)
        write("recordings.ctm", by_recording.ctm_lines())
    return summary


def read_results(folder: Path) -> Iterator[Result]:
    """The results that :func:`write_results` stored in ``folder``."""
    return map(_result, _entries(folder / "results.jsonl"))


class _RecordingWords:
    """Sorts words by recording in a scratch file, as a corpus's words may not fit in memory."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._offsets: dict[str, list[int]] = {}

    def add(self, recording: str, words: Iterable[Interval]) -> None:
        self._offsets.setdefault(recording, []).append(self._scratch.tell())
        rows = [(w.start_s, w.end_s, w.text, w.confidence, w.channel) for w in words]
        self._scratch.write(json.dumps(rows).encode() + b"\n")

    def ctm_lines(self) -> Iterator[str]:
        for recording in sorted(self._offsets, key=id_field):
            words = []
            for offset in self._offsets[recording]:
                self._scratch.seek(offset)
                words += [Interval(*row) for row in json.loads(self._scratch.readline())]
            yield from ctm_lines({recording: words})


def _text_line(id: str, words: Sequence[Interval]) -> str:
    return " ".join([id_field(id), *(word.text for word in words)]) + "\n"


def _lasting(words: Sequence[Interval]) -> list[Interval]:
    """Without the written marks that stand for no spoken word, which have no confidence."""
    return [word for word in words if word.confidence is not None]


def _json_line(result: Result, **more: Any) -> str:
    entry = {"version": _RESULT_VERSION, **vars(result), "text": result.text, **more}
    names = "text", "start_s", "end_s", "confidence", "boundary_after"
    for key in "words", "written":
        entry[key] = [{name: getattr(word, name) for name in names} for word in entry[key]]
    return json.dumps(entry) + "\n"


def _entries(path: Path) -> Iterator[dict[str, Any]]:
    with open(path, "rb") as file:
        for number, line in enumerate(file, 1):
            try:
                yield json.loads(line)
            except ValueError as error:
                raise InputError(path, "is not a result in JSON", f"line {number}") from error


def _result(entry: dict[str, Any]) -> Result:
    words, written = (tuple(Interval(**w) for w in entry.get(k, ())) for k in ("words", "written"))
    notes, missing, arcs = (tuple(entry[name]) for name in ("notes", "missing_words", "arcs"))
    readings = tuple(entry.get("readings", ()))
    return Result(entry["id"], words, entry["scores"], notes, missing, arcs, written, readings)


def _supervision(cut: Cut, result: Result) -> SupervisionSegment:
    """The result as a supervision of the cut's recording, timed as Lhotse times those."""
    start_s = float(cut.start)
    words = [
        AlignmentItem(
            w.text, round(start_s + w.start_s, 3), round(w.end_s - w.start_s, 3), w.confidence
        )
        for w in _lasting(result.written or result.words)
    ]
    breaks = [
        AlignmentItem("4", round(start_s + word.end_s, 3), 0.0)
        for word in result.words
        if word.boundary_after
    ]
    fields: dict[str, Any] = {
        "id": result.id,
        "recording_id": getattr(cut, "recording_id", cut.id),
        "start": start_s,
        "duration": cut.duration,
        "text": result.text,
        "alignment": {"word": words, "break": breaks},
    }
    if cut.supervisions:
        return fastcopy(cut.supervisions[0], **fields)
    return SupervisionSegment(**fields)


def _write_textgrid(folder: Path, cut: Cut, result: Result) -> None:
    words = [word for word in result.written or result.words if word.end_s > word.start_s]
    breaks = [Interval(word.end_s, word.end_s, "4") for word in words if word.boundary_after]
    name = file_name(result.id).removesuffix(".slf.gz")
    write_textgrid(folder / f"{name}.TextGrid", {"words": words, "breaks": breaks}, cut.duration)
