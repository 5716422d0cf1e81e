"""A folder with each utterance's annotation, as `annotate` and `rescore --format` write it."""

import json
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import TypeVar

from lhotse.cut import Cut
from tqdm import tqdm

from k2_prosody import __version__
from k2_prosody.corpora.recordings import without_data
from k2_prosody.features.digest import audio_digest
from k2_prosody.model_folder.model import Model
from k2_prosody.output.annotation import Annotation
from k2_prosody.output.corpus_files import (
    file_stem,
    write_cuts,
    write_problems,
    write_recording_subtitles,
)
from k2_prosody.output.lhotse_cuts import annotated_cuts, name_speakers, training_utterances
from k2_prosody.output.rows import Rows, rows_of
from k2_prosody.output.tables import write_table
from k2_prosody.support.atomic import write_text
from k2_prosody.support.config import fingerprint
from k2_prosody.support.digests import file_digest
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.parallel import ordered_map
from k2_prosody.text.words import user_marks

__all__ = ["Written", "write_annotations"]

logger = logging.getLogger(__name__)

Words = TypeVar("Words")

_RECORD_VERSION = 4  # Raise it when the same audio, words and model would give other files.


@dataclass(frozen=True)
class Written:
    """What a run put into its folder.

    Attributes:
        counts: Of ``recordings``, of training ``utterances``, and of problems of each kind.
        cuts: The manifest of the annotated cuts.
        utterances: That of the training utterances, if they were asked for.
    """

    counts: Counter[str]
    cuts: Path
    utterances: Path | None


def write_annotations(
    utterances: Iterable[tuple[Cut, Words]],
    describe: Callable[[Cut, Words, Model], Annotation],
    model: Model,
    out_dir: Path,
    suffixes: Sequence[str],
    left_out: LeftOut,
    executor: Executor | None = None,
    *,
    source: Path | None = None,
    max_duration_s: float | None = None,
) -> Written:
    """Write a file for each cut and suffix, and the problems, tables and cuts of them all.

    A rerun keeps the files whose audio, words and model have not changed. A table or manifest
    that no run wrote, or that has been edited since, stays, and the new one gets another name.

    Args:
        utterances: Each cut with its words, which are a text or a ``Result``.
        describe: Annotates one of them. It must be picklable.
        model: Is passed to ``describe``.
        out_dir: Is made if need be.
        suffixes: Some of ``formats.SUFFIXES``.
        left_out: Receives each cut that cannot be annotated, and is saved as ``failures.json``.
        executor: Runs the cuts in parallel.
        source: The file or folder that the cuts came from, which a rerun must find unchanged.
        max_duration_s: If given, ``utterances.jsonl.gz`` gets training utterances of up to this.

    Raises:
        ProsodyError: No cut could be annotated.
    """
    cuts: dict[str, Cut] = {}

    def with_own_names() -> Iterator[tuple[Cut, Words]]:
        # A cut must not overwrite the list of those left out, nor a table.
        names = {"failures", *(("words", "syllables") if ".csv" in suffixes else ())}
        for cut, words in utterances:
            if cut.id.lower() in names:
                left_out.add(cut.id, "another output has the same name")
            else:
                names.add(cut.id.lower())
                cuts[cut.id] = without_data(cut)
                yield cut, words

    def annotated() -> Iterator[tuple[Cut, Rows]]:
        for cut in cuts.values():
            rows = json.loads(_record(out_dir, cut).read_bytes())["rows"]
            name_speakers(cut, rows)
            yield cut, rows

    settings = fingerprint(
        __version__, _RECORD_VERSION, model.digest, model.thresholds, suffixes, user_marks()
    )
    job = partial(_write_files, describe, model, out_dir, suffixes, settings)
    counts, results = Counter[str](), ordered_map(job, with_own_names(), executor)
    for id, problems in tqdm(results, "Annotating", unit="cut", leave=False, disable=None):
        if isinstance(problems, str):
            left_out.add(id, problems)
            del cuts[id]
        else:
            counts.update(["recordings", *problems])
    if not counts:
        first = next((f"{id}: {cause}" for id, cause in left_out.causes.items()), "there is none")
        raise ProsodyError(f"No recording could be annotated ({first})")
    write_problems(out_dir / "problems.tsv", annotated())
    for unit in "words", "syllables":
        path = _free_path(out_dir / f"{unit}.csv")
        write_table(path, unit, lambda: ((cut.id, rows) for cut, rows in annotated()))
        _note_written(path)
    manifest, utterances_path = _free_path(out_dir / "cuts.jsonl.gz", source), None
    write_cuts(manifest, annotated(), annotated_cuts)
    _note_written(manifest)
    if max_duration_s:
        utterances_path = _free_path(out_dir / "utterances.jsonl.gz", source)
        parts = partial(training_utterances, max_duration_s=max_duration_s)
        counts["utterances"] = write_cuts(utterances_path, annotated(), parts)
        _note_written(utterances_path)
    for suffix in {".srt", ".vtt"}.intersection(suffixes):
        write_recording_subtitles(out_dir / "recordings", suffix, annotated())
    left_out.save(out_dir / "failures.json")
    return Written(counts, manifest, utterances_path)


def _free_path(usual: Path, source: Path | None = None) -> Path:
    """The usual path, or else the first of ``annotated_<name>``, ``annotated2_<name>`` and so on.

    A path is taken if it holds a file of the user's own, or is what reading ``source`` would open.
    """
    inputs = {source.resolve(), (source / "cuts.jsonl.gz").resolve()} if source else set()

    def is_free(path: Path) -> bool:
        note = _note_of(path)
        is_ours = path.is_file() and note.is_file() and note.read_text() == file_digest(path)
        return (is_ours or not path.exists()) and path.resolve() not in inputs

    if is_free(usual):
        return usual
    others = (usual.with_name(f"annotated{n if n > 1 else ''}_{usual.name}") for n in count(1))
    other = next(filter(is_free, others))
    if usual.exists():
        logger.warning("%s is your own, so the new one is %s", usual, other.name)
    return other


def _note_of(path: Path) -> Path:
    return path.parent / ".done" / f"%%{path.name}"  # No cut's record has such a name.


def _note_written(path: Path) -> None:
    write_text(_note_of(path), file_digest(path))


def _record(out_dir: Path, cut: Cut) -> Path:
    return out_dir / ".done" / file_stem(cut.id)


def _write_files(
    describe: Callable[[Cut, Words, Model], Annotation],
    model: Model,
    out_dir: Path,
    suffixes: Sequence[str],
    settings: str,
    utterance: tuple[Cut, Words],
) -> tuple[str, list[str] | str]:
    """Returns the cut's id, with the kind of each problem or else the reason that it failed."""
    cut, words = utterance
    paths = [out_dir / (file_stem(cut.id) + suffix) for suffix in suffixes]
    record = _record(out_dir, cut)
    inputs = fingerprint(settings, audio_digest(cut), words)
    try:
        if record.is_file() and all(path.is_file() for path in paths):
            done = json.loads(record.read_bytes())
            if done["inputs"] == inputs:
                return cut.id, [each["kind"] for each in done["rows"]["problems"]]
        record.unlink(missing_ok=True)
        annotation = describe(cut, words, model)
    except ProsodyError as error:
        return cut.id, str(error)
    for path in paths:
        annotation.save(path)
    write_text(record, json.dumps({"inputs": inputs, "rows": rows_of(annotation)}))
    return cut.id, [problem.kind for problem in annotation.problems]
