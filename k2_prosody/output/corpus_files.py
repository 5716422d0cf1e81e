"""The files that hold the annotations of all of a corpus's cuts together."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from urllib.parse import quote

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.recordings import readable_by_lhotse, without_data
from k2_prosody.output.cues import cues_of
from k2_prosody.output.recording_times import on_recording
from k2_prosody.output.rows import Rows
from k2_prosody.output.tables import as_text
from k2_prosody.support.atomic import atomic_path, write_text
from k2_prosody.text.transcripts import id_field
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.subtitles import write_subtitles

__all__ = ["file_stem", "write_cuts", "write_problems", "write_recording_subtitles"]

Annotated = Iterable[tuple[Cut, Rows]]


def file_stem(id: str) -> str:
    """A name for an id's files that stays inside their folder."""
    return "".join(quote(char, safe="") if char in "/\\%\0" else char for char in id)


def write_problems(path: Path, annotated: Annotated) -> None:
    """List every cut's problems, with tabs between the fields."""
    lines = ["id\tkind\tstart\tend\ttext\n"]
    for cut, rows in annotated:
        for problem in rows["problems"]:
            fields = map(as_text, [id_field(cut.id), *problem.values()])
            lines.append("\t".join(map(str, fields)) + "\n")
    write_text(path, "".join(lines))


def write_cuts(
    path: Path, annotated: Annotated, parts_of: Callable[[Cut, Rows], Iterable[Cut]]
) -> int:
    """Write a manifest of the cuts that ``parts_of`` makes of each one, and count them.

    Audio that Lhotse cannot read is copied into the folder ``audio`` beside it, as FLAC.
    """
    count = 0
    with atomic_path(path) as draft, CutSet.open_writer(draft) as writer:
        for cut, rows in annotated:
            for part in parts_of(readable_by_lhotse(cut, path.parent / "audio"), rows):
                writer.write(without_data(part))
                count += 1
    return count


def write_recording_subtitles(folder: Path, suffix: str, annotated: Annotated) -> None:
    """Write the subtitles of each recording that has a cut of only a part, on its own clock."""
    cues: dict[str, list[Interval]] = defaultdict(list)
    in_parts = set()
    for cut, rows in annotated:
        name, own = on_recording(cut, cues_of(rows["words"], cut.duration))
        if name in cues or cut.start:
            in_parts.add(name)
        cues[name] += own
    for name in in_parts:
        ordered = sorted(cues[name], key=lambda cue: cue.start_s)
        write_subtitles(folder / (file_stem(name) + suffix), ordered)
