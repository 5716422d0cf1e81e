"""A folder with each utterance's annotation, as `annotate` and `rescore --format` write it."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import TypeVar

from lhotse.cut import Cut
from tqdm import tqdm

from k2_prosody import __version__
from k2_prosody.features.digest import audio_digest
from k2_prosody.model_folder.model import Model
from k2_prosody.output.annotation import Annotation
from k2_prosody.output.corpus_files import (
    file_stem,
    write_cuts,
    write_problems,
    write_recording_subtitles,
    write_tables,
)
from k2_prosody.output.lhotse_cuts import name_speakers
from k2_prosody.output.rows import Rows, rows_of
from k2_prosody.support.atomic import write_text
from k2_prosody.support.config import fingerprint
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.parallel import ordered_map
from k2_prosody.text.words import user_marks

__all__ = ["write_annotations"]

Words = TypeVar("Words")

_RECORD_VERSION = 4  # Raise it when the same audio, words and model would give other files.


def write_annotations(
    utterances: Iterable[tuple[Cut, Words]],
    describe: Callable[[Cut, Words, Model], Annotation],
    model: Model,
    out_dir: Path,
    suffixes: Sequence[str],
    left_out: LeftOut,
    executor: Executor | None = None,
    *,
    manifest: str = "cuts.jsonl.gz",
    max_duration_s: float | None = None,
) -> Counter[str]:
    """Write a file for each cut and suffix, and the problems, tables and cuts of them all.

    A rerun keeps the files whose audio, words and model have not changed.

    Args:
        utterances: Each cut with its words, which are a text or a ``Result``.
        describe: Annotates one of them. It must be picklable.
        model: Is passed to ``describe``.
        out_dir: Is made if need be.
        suffixes: Some of ``formats.SUFFIXES``.
        left_out: Receives each cut that cannot be annotated, and is saved as ``failures.json``.
        executor: Runs the cuts in parallel.
        manifest: The name of the file for the annotated cuts.
        max_duration_s: If given, ``utterances.jsonl.gz`` gets training utterances of up to this.

    Returns:
        The counts of ``recordings`` annotated, of ``utterances``, and of problems of each kind.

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
                cuts[cut.id] = cut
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
    write_problems(out_dir / "problems.tsv", annotated)
    write_tables(out_dir, annotated)
    write_cuts(out_dir / manifest, annotated)
    if max_duration_s:
        path = out_dir / "utterances.jsonl.gz"
        counts["utterances"] = write_cuts(path, annotated, max_duration_s)
    for suffix in {".srt", ".vtt"}.intersection(suffixes):
        write_recording_subtitles(out_dir / "recordings", suffix, annotated)
    left_out.save(out_dir / "failures.json")
    return counts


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
