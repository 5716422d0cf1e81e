"""How far the word boundaries of a neural model's lattices lie from those of forced alignment."""

from collections import defaultdict
from importlib.util import find_spec
from typing import Any

import numpy as np
from lhotse.cut import Cut

from k2_prosody.features.audio import resample
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.features.cut_features import load_features
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.lattice.pruning import prune
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.timing import fit_to_audio
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.model_folder.model import Model
from k2_prosody.text.words import is_filler

__all__ = ["BoundaryErrors"]

_MS_PER_FRAME = 1000 * FRAME_SHIFT_S
_MAX_ARCS = 10_000  # As before rescoring, since a dense lattice is slow to align.


class BoundaryErrors:
    """Gathers errors over the best paths of lattices.

    The yardsticks align the best path's own words. The model's HMM is the one that retiming uses,
    so PocketSphinx, where installed, gives an independent second one.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._errors: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
        self._sphinx = None
        if model.config.language == "en" and find_spec("pocketsphinx"):
            import pocketsphinx

            self._sphinx = pocketsphinx.Decoder(lm=None, bestpath=False, loglevel="FATAL")

    def add(self, cut: Cut, lattice: WordLattice, label_frames: np.ndarray) -> None:
        """``label_frames`` are where the labels that begin the words sit on k2's best path."""
        words = lattice.words(lattice.best_path())
        if not words or not lattice.timed:
            return
        aligner = self._model.aligner
        likelihoods = self._model.hmm.log_likelihoods(
            load_features(cut, self._model.config.features)
        )
        lattice = prune(fit_to_audio(lattice, len(likelihoods)), max_arcs=_MAX_ARCS)
        aligned = _spans(aligner.align_transcript(likelihoods, words).segments)
        found = {
            "labels": np.column_stack(
                [label_frames, np.append(label_frames[1:], lattice.num_frames)]
            ),
            "peaks and rule": _best_spans(lattice),
            "retimed": _best_spans(aligner.align_lattice(likelihoods, lattice)),
        }
        for method, spans in found.items():
            if spans.shape == aligned.shape:
                self._errors["hmm", method].append(spans - aligned)
        if (second := self._sphinx_spans(cut, words)) is not None:
            for method, spans in {**found, "hmm alignment": aligned}.items():
                if spans.shape == second.shape:
                    self._errors["pocketsphinx", method].append(spans - second)

    def rows(self) -> dict[str, dict[str, Any]]:
        """By method and yardstick: mean absolute errors, and the percentage within 20 ms."""
        rows = {}
        for yardstick, method in sorted(self._errors, key=lambda key: key[0]):
            error_ms = np.concatenate(self._errors[yardstick, method]) * _MS_PER_FRAME
            rows[f"{method} against {yardstick}"] = {
                "words": len(error_ms),
                "start_ms": np.abs(error_ms[:, 0]).mean(),
                "end_ms": np.abs(error_ms[:, 1]).mean(),
                "duration_ms": np.abs(np.diff(error_ms)).mean(),
                "within_20_ms": 100 * (np.abs(error_ms) <= 20).mean(),
            }
        return rows

    def _sphinx_spans(self, cut: Cut, words: list[str]) -> np.ndarray | None:
        decoder, words = self._sphinx, [word.lower() for word in words]
        if decoder is None or not all(map(decoder.lookup_word, words)):
            return None
        audio = resample(cut_audio(cut), cut.sampling_rate, 16000)
        decoder.set_align_text(" ".join(words))
        decoder.start_utt()
        decoder.process_raw((audio.clip(-1, 1) * 32767).astype(np.int16).tobytes(), full_utt=True)
        decoder.end_utt()
        spoken = [s for s in decoder.seg() or () if not is_filler(s.word) and s.word != "(NULL)"]
        return np.array([(s.start_frame, s.end_frame + 1) for s in spoken]) if spoken else None


def _spans(segments: Segments) -> np.ndarray:
    return np.column_stack([segments.start_frame, segments.end_frame])[~segments.is_filler]


def _best_spans(lattice: WordLattice) -> np.ndarray:
    return _spans(lattice.segments.take(lattice.segment[lattice.best_path()]))
