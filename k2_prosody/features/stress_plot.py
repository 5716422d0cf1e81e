"""A waveform over its rhythmogram, after Figure 1 of Ludusan 2012."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from k2_prosody.features.config import FeatureConfig
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.features.nuclei import SignalSyllables
from k2_prosody.features.rhythmogram import p_values, rhythmogram
from k2_prosody.features.streams import rhythm_envelope
from k2_prosody.features.stress import STRESSED, event_stress, syllable_stress
from k2_prosody.support.atomic import atomic_path

__all__ = ["plot_stress"]

_INK, _ACCENT = "#33475b", "#c8501e"
_WAVEFORM_COLUMNS = 6000
_INCHES_PER_S, _WIDTH_INCHES = 2.2, (8, 60)
_LOWEST_LABELLED = 0.05


def plot_stress(
    path: str | Path,
    samples: np.ndarray,
    sampling_rate: int,
    syllables: SignalSyllables,
    config: FeatureConfig,
    title: str = "",
) -> None:
    """Draw mono ``samples``, their syllables and events, in the format of ``path``'s suffix."""
    duration_s = max(len(samples) / sampling_rate, FRAME_SHIFT_S)
    width = float(np.clip(_INCHES_PER_S * duration_s, *_WIDTH_INCHES))
    figure = Figure(figsize=(width, 5), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[2, 3])
    envelope = rhythm_envelope(samples, sampling_rate, config)
    events = p_values(envelope, config.rhythmogram)
    stress = syllable_stress(events, syllables.start_frame, syllables.end_frame)
    _draw_waveform(upper, samples, sampling_rate, syllables, stress)
    labelled = _INCHES_PER_S * duration_s < 2 * width
    _draw_rhythmogram(lower, envelope, event_stress(events), config, labelled)
    upper.set_title(title, loc="left", parse_math=False)
    upper.set_title("shaded: syllables, orange if stressed", loc="right", fontsize=9)
    lower.set(xlim=(0, duration_s), xlabel="time (s)")
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=110)


def _draw_waveform(
    axes: Axes, samples: np.ndarray, rate: int, syllables: SignalSyllables, stress: np.ndarray
) -> None:
    if len(samples):
        first = np.arange(0, len(samples), max(len(samples) // _WAVEFORM_COLUMNS, 1))
        low, high = np.minimum.reduceat(samples, first), np.maximum.reduceat(samples, first)
        axes.fill_between(first / rate, low, high, color=_INK, linewidth=0.4, zorder=2)
    spans = np.column_stack([syllables.start_frame, syllables.end_frame - syllables.start_frame])
    axes.broken_barh(
        (spans * FRAME_SHIFT_S).tolist(),
        (0, 1),
        transform=axes.get_xaxis_transform(),
        facecolors=["#f6d3bf" if value > STRESSED else "#e6eaee" for value in stress],
        edgecolor="white",
    )
    axes.set_ylabel("amplitude")


def _draw_rhythmogram(
    axes: Axes, envelope: np.ndarray, stress: np.ndarray, config: FeatureConfig, labelled: bool
) -> None:
    tops = {}
    for peaks in rhythmogram(envelope, config.rhythmogram):
        times_s, width_ms = (peaks.frame + 0.5) * FRAME_SHIFT_S, 1000 * peaks.width_s
        colours = np.where(stress[peaks.event_frame] > STRESSED, _ACCENT, _INK).tolist()
        axes.scatter(times_s, np.full(len(times_s), width_ms), s=7, c=colours, linewidths=0)
        tops.update({event: (t, width_ms) for event, t in zip(peaks.event_frame, times_s)})
    for event, top in tops.items():
        if labelled and stress[event] >= _LOWEST_LABELLED:
            label = f"{stress[event]:.2f}"
            axes.annotate(label, top, (0, 5), textcoords="offset points", ha="center", size=8)
    bank = config.rhythmogram
    axes.set(yscale="log", ylabel="filter width (ms)")
    axes.set_yticks(np.geomspace(1000 * bank.min_width_s, 1000 * bank.max_width_s, 4).round())
    axes.set_ylim(900 * bank.min_width_s, 1300 * bank.max_width_s)
    axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
