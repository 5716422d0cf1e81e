"""A folder with each utterance's annotation, as `annotate` and `rescore --format` write it."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from lhotse.cut import Cut
from tqdm import tqdm

from k2_prosody import __version__
from k2_prosody.features.digest import audio_digest
from k2_prosody.model_folder.model import Model
from k2_prosody.output.annotation import Annotation
from k2_prosody.support.atomic import write_json, write_text
from k2_prosody.support.config import fingerprint
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.parallel import ordered_map
from k2_prosody.support.textfile import read_text
from k2_prosody.text.transcripts import id_field
from k2_prosody.text.words import user_marks

__all__ = ["write_annotations"]

Words = TypeVar("Words")

_RECORD_VERSION = 3  # Raise it when the same audio, words and model would give other files.


def write_annotations(
    utterances: Iterable[tuple[Cut, Words]],
    describe: Callable[[Cut, Words, Model], Annotation],
    model: Model,
    out_dir: Path,
    suffixes: Sequence[str],
    left_out: LeftOut,
    executor: Executor | None = None,
) -> Counter[str]:
    """Write a file for each cut and suffix, and list all the problems in ``problems.tsv``.

    A rerun keeps the files whose audio, words and model have not changed.

    Args:
        utterances: Each cut with its words, which are a text or a ``Result``.
        describe: Annotates one of them. It must be picklable.
        model: Is passed to ``describe``.
        out_dir: Is made if need be.
        suffixes: Some of ``formats.SUFFIXES``.
        left_out: Receives each cut that cannot be annotated, and is saved as ``failures.json``.
        executor: Runs the cuts in parallel.

    Returns:
        The counts of ``recordings`` annotated, and of problems of each kind.

    Raises:
        ProsodyError: No cut could be annotated.
    """

    def with_own_names() -> Iterator[tuple[Cut, Words]]:
        names = {"failures"}  # A cut must not overwrite the list of those left out.
        for cut, words in utterances:
            if cut.id.lower() in names:
                left_out.add(cut.id, "another output has the same name")
            else:
                names.add(cut.id.lower())
                yield cut, words

    settings = fingerprint(
        __version__, _RECORD_VERSION, model.digest, model.thresholds, suffixes, user_marks()
    )
    job = partial(_write_files, describe, model, out_dir, suffixes, settings)
    counts, lines = Counter[str](), ["id\tkind\tstart\tend\ttext\n"]
    results = ordered_map(job, with_own_names(), executor)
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


def _write_files(
    describe: Callable[[Cut, Words, Model], Annotation],
    model: Model,
    out_dir: Path,
    suffixes: Sequence[str],
    settings: str,
    utterance: tuple[Cut, Words],
) -> tuple[str, list[dict[str, Any]] | str]:
    """Returns the cut's id, with its problems or else the reason that it failed."""
    cut, words = utterance
    name = "".join(quote(char, safe="") if char in "/\\%\0" else char for char in cut.id)
    paths, record = [out_dir / (name + suffix) for suffix in suffixes], out_dir / ".done" / name
    inputs = fingerprint(settings, audio_digest(cut), words)
    try:
        if record.is_file() and all(path.is_file() for path in paths):
            done = json.loads(read_text(record))
            if done["inputs"] == inputs:
                return cut.id, done["problems"]
        record.unlink(missing_ok=True)
        annotation = describe(cut, words, model)
    except ProsodyError as error:
        return cut.id, str(error)
    for path in paths:
        annotation.save(path)
    problems = annotation.to_dict()["problems"]
    write_json(record, {"inputs": inputs, "problems": problems})
    return cut.id, problems
