"""A lattice with its scorers' columns, and its stored form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from k2_prosody.lattice.formats.nbest.conversion import SpokenHypothesis
from k2_prosody.lattice.graph import Graph
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.scorers.protocol import ScoreFsa, Scorer, Utterance
from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.support.errors import ProsodyError

__all__ = [
    "CACHE_VERSION",
    "ScoredLattice",
    "Scores",
    "load_lattices",
    "load_scores",
    "run_scorer",
    "save_lattices",
    "save_scores",
]

CACHE_VERSION = 7
"""Part of every shard's name, so that a shard of another version is made again and never read."""
_LATTICES = ("scored lattices", CACHE_VERSION)
_SCORES = ("score columns", CACHE_VERSION)
_SEGMENT_ARRAYS = ("word", "pronunciation", "start_frame", "end_frame")
_ARC_ARRAYS = ("segment", "am", "lm", "origin")


@dataclass(frozen=True, eq=False)
class Scores:
    """One scorer's output, with its columns' full names."""

    columns: tuple[str, ...]
    values: np.ndarray | ScoreFsa

    @classmethod
    def zeros(cls, scorer: Scorer, num_segments: int) -> "Scores":
        """Scores that favour no segment."""
        columns = tuple(f"{scorer.name}.{column}" for column in scorer.columns)
        return cls(columns, np.zeros((num_segments, len(columns)), np.float32))


@dataclass(frozen=True, eq=False)
class ScoredLattice:
    """One utterance's timed lattice, with what the scorers made of it."""

    lattice: WordLattice
    scores: Mapping[str, Scores] = field(default_factory=dict)
    """By scorer."""
    notes: tuple[str, ...] = ()
    """What was done to the lattice beyond ordinary pruning, and why."""
    missing_words: tuple[str, ...] = ()
    """The lattice's words that the lexicon lacks, even if letter-to-sound rules pronounce them."""
    hypotheses: tuple[SpokenHypothesis, ...] | None = None
    """For an N-best list, its distinct word strings. On each path, one arc's ``origin`` is the
    index of that path's hypothesis, and the other arcs' is -1."""
    confidence: np.ndarray | None = None
    """For a text that was checked against its audio, how sure each word is. Such a lattice has
    one path, so there are no rivals to tell that. It is never stored."""
    is_soundless: np.ndarray | None = None
    """For an N-best list, ``bool[segments]``: the words that have no speech under them."""

    @property
    def from_list(self) -> bool:
        """Whether the lattice was made from an N-best list."""
        return self.hypotheses is not None


def run_scorer(scorer: Scorer, utterance: Utterance) -> Scores:
    """Score an utterance, check the shape, and put neutral scores in place of NaN.

    Args:
        scorer: A fitted scorer.
        utterance: With ``S`` aligned segments.

    Returns:
        ``float32[S, columns]`` or a score FSA, with every value finite.
    """
    count = len(utterance.segments)
    if not count:
        return Scores.zeros(scorer, 0)
    columns = tuple(f"{scorer.name}.{column}" for column in scorer.columns)
    output = scorer.score(utterance)
    segment = output.segment if isinstance(output, ScoreFsa) else np.arange(count)
    values = np.array(output.scores if isinstance(output, ScoreFsa) else output, np.float32)
    if values.shape != (len(segment), len(columns)):
        raise ProsodyError(
            f"Scorer '{scorer.name}' gave {utterance.id} scores of shape {values.shape}, "
            f"not {(len(segment), len(columns))}"
        )
    if (unknown := ~np.isfinite(values)).any():
        segments = utterance.segments
        frames = (segments.frames * ~segments.is_filler)[segment]
        share = (utterance.posterior / np.maximum(np.bincount(segment, minlength=count), 1))[
            segment
        ]
        share = (share + 1e-9) * (frames > 0)
        rate = share @ np.where(unknown, 0, values) / np.maximum(share * frames @ ~unknown, 1e-30)
        values[unknown] = np.outer(frames, rate)[unknown]
    return Scores(
        columns, replace(output, scores=values) if isinstance(output, ScoreFsa) else values
    )


def _joined(parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Join the utterances' arrays of each name, since many small arrays are slow to read."""
    arrays = {}
    for name in {name for part in parts for name in part}:
        arrays[name] = np.concatenate([part[name] for part in parts if name in part])
        arrays[f"{name}.rows"] = np.array([len(p[name]) if name in p else -1 for p in parts])
    return arrays


def _split(arrays: Mapping[str, np.ndarray], count: int) -> list[dict[str, Any]]:
    parts: list[dict[str, Any]] = [{} for _ in range(count)]
    for name in (name for name in arrays if not name.endswith(".rows")):
        start = 0
        for part, rows in zip(parts, arrays[f"{name}.rows"].tolist()):
            if rows >= 0:
                part[name], start = arrays[name][start : start + rows], start + rows
    return parts


def save_lattices(path: Path, batch: Sequence[ScoredLattice]) -> None:
    """Store the lattices and their notes. Scores are stored apart, a file for each scorer."""
    entries, parts = [], []
    for scored in batch:
        lattice = scored.lattice
        entries.append(
            {
                "id": lattice.id,
                "vocabulary": lattice.segments.vocabulary,
                "lm_scale": float(lattice.lm_scale),
                "word_penalty": float(lattice.word_penalty),
                "notes": scored.notes,
                "missing_words": scored.missing_words,
                "hypotheses": scored.hypotheses and list(map(vars, scored.hypotheses)),
            }
        )
        part = {"source": lattice.graph.source, "target": lattice.graph.target}
        part |= {name: getattr(lattice.segments, name) for name in _SEGMENT_ARRAYS}
        part |= {} if scored.is_soundless is None else {"is_soundless": scored.is_soundless}
        parts.append(part | {name: getattr(lattice, name) for name in _ARC_ARRAYS})
    save_arrays(path, *_LATTICES, {"entries": entries}, _joined(parts))


def _restored(values: Mapping[str, Any]) -> SpokenHypothesis:
    tuples: dict[str, Any] = {name: tuple(values[name]) for name in ("words", "word_counts")}
    tuples["spellings"] = tuple(map(tuple, values["spellings"]))
    return SpokenHypothesis(**{**values, **tuples})


def load_lattices(path: Path) -> list[ScoredLattice]:
    """What :func:`save_lattices` stored."""
    meta, arrays = load_arrays(path, *_LATTICES)
    batch = []
    for entry, part in zip(meta["entries"], _split(arrays, len(meta["entries"]))):
        notes, missing = tuple(entry.pop("notes")), tuple(entry.pop("missing_words"))
        hypotheses = entry.pop("hypotheses")
        if hypotheses is not None:
            hypotheses = tuple(map(_restored, hypotheses))
        segments = Segments(tuple(entry.pop("vocabulary")), *map(part.pop, _SEGMENT_ARRAYS))
        graph = Graph(part.pop("source"), part.pop("target"))
        is_soundless = part.pop("is_soundless", None)
        lattice = WordLattice(graph=graph, segments=segments, **part, **entry)
        batch.append(ScoredLattice(lattice, {}, notes, missing, hypotheses, None, is_soundless))
    return batch


def save_scores(path: Path, batch: Sequence[Scores]) -> None:
    """Store one scorer's output for each lattice of a batch."""
    parts = []
    for values in (scores.values for scores in batch):
        if isinstance(values, ScoreFsa):
            arrays = {each.name: getattr(values, each.name) for each in fields(ScoreFsa)}
            parts.append({name: array for name, array in arrays.items() if array is not None})
        else:
            parts.append({"scores": values})
    save_arrays(path, *_SCORES, {"columns": batch[0].columns, "count": len(batch)}, _joined(parts))


def load_scores(path: Path) -> list[Scores]:
    """What :func:`save_scores` stored."""
    meta, arrays = load_arrays(path, *_SCORES)
    return [
        Scores(tuple(meta["columns"]), ScoreFsa(**part) if "source" in part else part["scores"])
        for part in _split(arrays, meta["count"])
    ]
