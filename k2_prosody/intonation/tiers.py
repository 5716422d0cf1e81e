"""Boundaries and Fujisaki commands as TextGrid tiers."""

import numpy as np

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.boundaries import Boundaries
from k2_prosody.intonation.fujisaki import Commands
from k2_prosody.timed_text.intervals import Interval, Tiers

__all__ = ["boundary_tiers", "command_tiers"]


def boundary_tiers(boundaries: Boundaries) -> Tiers:
    """``boundaries`` as points labelled by strength, and the numbered ``phrases`` between them."""
    runs, spans_s = boundaries.candidates.contour.runs, boundaries.spans_s
    edges_s = np.r_[runs[:1, 0] * FRAME_SHIFT_S, spans_s.ravel(), runs[-1:, 1] * FRAME_SHIFT_S]
    return {
        "phrases": [
            Interval(start_s, end_s, str(number))
            for number, (start_s, end_s) in enumerate(edges_s.reshape(-1, 2).tolist(), 1)
        ],
        "boundaries": [
            Interval(time_s, time_s, f"{strength:.2f}")
            for time_s, strength in zip(spans_s[:, 0].tolist(), boundaries.strength)
        ],
    }


def command_tiers(commands: Commands, duration_s: float) -> Tiers:
    """Commands labelled by their size. One that comes before the audio is drawn at its start."""
    onsets_s = commands.phrases[:, 0].clip(0, duration_s).tolist()
    spans_s = commands.accents[:, :2].clip(0, duration_s).tolist()
    return {
        "phrase commands": [
            Interval(time_s, time_s, f"{magnitude:.2f}")
            for time_s, magnitude in dict(zip(onsets_s, commands.phrases[:, 1])).items()
        ],
        "accent commands": [
            Interval(onset_s, offset_s, f"{amplitude:.2f}")
            for (onset_s, offset_s), amplitude in zip(spans_s, commands.accents[:, 2])
            if offset_s > onset_s
        ],
    }
