"""Annotating every cut of a manifest or folder, into a folder of files."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from lhotse.cut import Cut
from tqdm import tqdm

from k2_prosody import __version__
from k2_prosody.annotating.annotator import annotate
from k2_prosody.features.digest import audio_digest
from k2_prosody.model_folder.model import Model
from k2_prosody.support.atomic import write_json, write_text
from k2_prosody.support.config import fingerprint
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.parallel import ordered_map
from k2_prosody.support.textfile import read_text
from k2_prosody.text.transcripts import cut_words, id_field
from k2_prosody.text.words import user_marks

__all__ = ["annotate_cuts"]


def annotate_cuts(
    cuts: Iterable[Cut],
    out_dir: Path,
    model: Model,
    suffixes: Sequence[str],
    left_out: LeftOut,
    transcripts: Mapping[str, Sequence[str]] | None = None,
    executor: Executor | None = None,
) -> Counter[str]:
    """Write a file for each cut and suffix, and list all the problems in ``problems.tsv``.

    A rerun keeps the files whose audio, text and model have not changed.

    Args:
        cuts: With their texts in their supervisions, or else in ``transcripts``.
        out_dir: Is made if need be.
        model: As for :func:`k2_prosody.annotate`.
        suffixes: Some of ``annotation.SUFFIXES``.
        left_out: Receives each cut that has no text or cannot be annotated.
        transcripts: Texts by cut or supervision id, in place of the cuts' own.
        executor: Runs the cuts in parallel.

    Returns:
        The counts of ``recordings`` annotated, and of problems of each kind.

    Raises:
        ProsodyError: No cut could be annotated.
    """

    def jobs() -> Iterable[tuple[Cut, str]]:
        names = {"failures"}  # A cut must not overwrite the list of those left out.
        for cut in cuts:
            try:
                if cut.id.lower() in names:
                    raise ProsodyError("another output has the same name")
                names.add(cut.id.lower())
                yield cut, _text_of(cut, transcripts)
            except ProsodyError as error:
                left_out.add(cut.id, error)

    counts, lines = Counter[str](), ["id\tkind\tstart\tend\ttext\n"]
    results = ordered_map(partial(_annotate_to_files, model, out_dir, suffixes), jobs(), executor)
    for id, problems in tqdm(results, "Annotating", unit="cut", leave=False, disable=None):
        if isinstance(problems, str):
            left_out.add(id, problems)
            continue
        counts.update(["recordings", *(problem["kind"] for problem in problems)])
        lines += ["\t".join(map(str, [id_field(id), *each.values()])) + "\n" for each in problems]
    if not counts:
        first = next((f"{id}: {cause}" for id, cause in left_out.causes.items()), "there is none")
        raise ProsodyError(f"No recording could be annotated ({first})")
    write_text(out_dir / "problems.tsv", "".join(lines))
    left_out.save(out_dir / "failures.json")
    return counts


def _text_of(cut: Cut, transcripts: Mapping[str, Sequence[str]] | None) -> str:
    if transcripts is not None:
        for name in (cut.id, id_field(cut.id), *(each.id for each in cut.supervisions[:1])):
            if name in transcripts:
                return " ".join(transcripts[name])
        raise ProsodyError("the text file has no line that starts with its id")
    if (words := cut_words(cut)) is not None:
        return " ".join(words)
    raise ProsodyError("it has no text: put a .txt or .lab file beside it, or give --text-file")


def _annotate_to_files(
    model: Model, out_dir: Path, suffixes: Sequence[str], job: tuple[Cut, str]
) -> tuple[str, list[dict[str, Any]] | str]:
    """Returns the cut's id, with its problems or else the reason that it failed."""
    cut, text = job
    name = "".join(quote(char, safe="") if char in "/\\%\0" else char for char in cut.id)
    paths, record = [out_dir / (name + suffix) for suffix in suffixes], out_dir / ".done" / name
    inputs = fingerprint(__version__, model.digest, audio_digest(cut), text, suffixes, user_marks())
    try:
        if record.is_file() and all(path.is_file() for path in paths):
            done = json.loads(read_text(record))
            if done["inputs"] == inputs:
                return cut.id, done["problems"]
        record.unlink(missing_ok=True)
        annotation = annotate(cut, text, model)
    except ProsodyError as error:
        return cut.id, str(error)
    for path in paths:
        annotation.save(path)
    problems = annotation.to_dict()["problems"]
    write_json(record, {"inputs": inputs, "problems": problems})
    return cut.id, problems
