"""Word and phone edges against TIMIT's, for `annotate` and for PocketSphinx's forced alignment."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from lhotse.cut import Cut

from k2_prosody import annotate
from k2_prosody.evaluation.wer import align_words
from k2_prosody.features.audio import resample
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.model_folder.model import Model
from k2_prosody.support.errors import require
from k2_prosody.text.words import is_pause_label, phrase_table, strip_variant
from k2_prosody.timed_text.ctm import read_ctm
from k2_prosody.timed_text.intervals import Interval

RATE = 16_000

_CHOOSING_REGIONS = ("dr1", "dr2", "dr3", "dr4")  # Their speakers chose the settings of the edges.
_AS_CMUDICT = phrase_table(
    "ax ah, ax-h ah, ix ih, axr er, ux uw, hv hh, nx n, en n, em m, eng ng, el l, dx t"
)
_RELEASES = {"b": "b", "d": "d jh", "g": "g", "p": "p", "t": "t ch", "k": "k"}


def samples_of(cut: Cut) -> np.ndarray:
    """A cut's audio at 16 kHz."""
    return resample(cut_audio(cut), cut.sampling_rate, RATE)


class SphinxAligner:
    """PocketSphinx's two passes, for words and then for phones."""

    def __init__(self) -> None:
        library = require("pocketsphinx", "pocketsphinx")
        self._decoder = library.Decoder(lm=None, bestpath=False, loglevel="FATAL")

    def align(self, cut: Cut, words: Sequence[str]) -> tuple[list[Interval], list[Interval]] | None:
        """The words and the phones, or ``None`` if it lacks a word or finds no path."""
        decoder, audio = (
            self._decoder,
            (samples_of(cut).clip(-1, 1) * 32767).astype("<i2").tobytes(),
        )

        def search() -> None:
            decoder.start_utt()
            decoder.process_raw(audio, full_utt=True)
            decoder.end_utt()

        def timed(entry: Any) -> Interval:
            end = entry.start + entry.duration
            return Interval(entry.start / 100, end / 100, strip_variant(entry.name))

        try:
            decoder.set_align_text(" ".join(words))
            search()
            decoder.set_alignment()
            search()
        except RuntimeError:
            return None
        found = decoder.get_alignment()
        return [*map(timed, found.words())], [*map(timed, found.phones())]


def timit_errors(folder: Path, cuts: Sequence[Cut], model: Model) -> dict[str, Any]:
    """The errors of the starts and ends of the words, and of the phones that TIMIT has too."""
    words_of, phones_of = (read_ctm(folder / f"{name}.ctm") for name in ("words", "phones"))
    sphinx, errors_ms = SphinxAligner(), {}
    for cut in cuts:
        true = words_of[cut.id], _as_cmudict(phones_of[cut.id])
        words = [word.text for word in true[0]]
        ours = annotate(cut, " ".join(words), model)
        aligned = {"annotate": (ours.words, ours.phones), "pocketsphinx": sphinx.align(cut, words)}
        half = "choosing" if cut.id.startswith(_CHOOSING_REGIONS) else "other"
        for name, tiers in aligned.items():
            for unit, right, found in zip(("words", "phones"), true, tiers or ()):
                for speakers in half, "all":
                    key = f"{name}, {unit}, {speakers} speakers"
                    errors_ms.setdefault(key, []).extend(_errors_ms(right, found))
    return {
        key: {
            "edges": len(each),
            "mean_ms": round(np.mean(each), 1),
            **{f"within_{ms}": round(100 * np.less_equal(each, ms).mean(), 1) for ms in (20, 50)},
        }
        for key, each in sorted(errors_ms.items())
    }


def _errors_ms(true: Sequence[Interval], found: Sequence[Interval]) -> list[float]:
    steps = align_words([each.text for each in true], [each.text for each in found])
    pairs = [(true[i], found[j]) for i, j, is_same in steps if is_same]
    return [1000 * abs(e) for a, b in pairs for e in (a.start_s - b.start_s, a.end_s - b.end_s)]


def _as_cmudict(phones: Sequence[Interval]) -> list[Interval]:
    """A stop's closure and its release are one phone. Pauses and glottal stops are none."""
    joined: list[Interval] = []
    releases: list[str] = []
    for phone in phones:
        name, is_closure = phone.text.removesuffix("cl"), phone.text.endswith("cl")
        start_s = joined.pop().start_s if name in releases and not is_closure else phone.start_s
        releases = _RELEASES[name].split() if is_closure else []
        if name != "q" and not is_pause_label(name):
            joined.append(Interval(start_s, phone.end_s, _AS_CMUDICT.get(name, name)))
    return joined
