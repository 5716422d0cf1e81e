"""Pictures like the paper's Figures 1 and 2."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

from k2_prosody.intonation.boundaries import Boundaries
from k2_prosody.intonation.boundary_config import BoundaryConfig
from k2_prosody.intonation.contour import Contour
from k2_prosody.intonation.fujisaki import Commands
from k2_prosody.intonation.micro_candidates import ceiling
from k2_prosody.support.atomic import atomic_path

__all__ = ["plot_boundaries", "plot_distance_sweep"]

_BLUE, _ORANGE, _RED, _GREEN = "#0072b2", "#e69f00", "#d55e00", "#009e73"


def plot_boundaries(
    path: str | Path,
    boundaries: Boundaries,
    intensity_db: np.ndarray,
    config: BoundaryConfig,
    commands: Commands | None = None,
) -> None:
    """Draw Figure 1: the envelope, both contours with their candidates, and the boundaries.

    ``intensity_db`` and ``config`` are what the detector was given. With ``commands``, two more
    panels show the Fujisaki model's fit. The suffix of ``path`` gives the format.
    """
    found = boundaries.candidates
    contour, times = found.contour, found.contour.times_s
    heights = [1, 1.5, 1.5, 0.8] + ([1.5, 0.8] if commands else [])
    width = float(np.clip(len(contour) / 60, 9, 40))
    figure = Figure(figsize=(width, 1.25 * sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, gridspec_kw={"height_ratios": heights})
    envelope, original, macro, strength = axes[:4]

    envelope.plot(times, intensity_db, color="0.2", lw=1)
    _rules(envelope, times[found.amplitude_dips], color=_BLUE, lw=0.7, label="major dips")
    envelope.set(ylabel="envelope (dB)")
    if len(contour):
        envelope.set_ylim(bottom=max(intensity_db.min(), intensity_db.max() - 60) - 1)

    _f0_panel(original, contour, "0.2")
    if config.use_ceiling:
        original.plot(times, np.exp(ceiling(contour, config)), ":", color="0.5", label="L(t)")
    micro_hz = np.exp(contour.smoothed[found.micro])
    original.plot(times[found.micro], micro_hz, "o", mfc="none", c=_GREEN, label="L candidates")

    _f0_panel(macro, contour, "0.8")
    for frames, log_f0 in zip(found.macro.frames, found.macro.log_f0):
        macro.plot(times[frames], np.exp(log_f0), color=_BLUE)
    dips = found.macro.dips()
    dip_hz = np.exp(found.macro.log_f0[np.searchsorted(found.macro.frames[:, 1], dips), 1])
    macro.plot(times[dips], dip_hz, "^", color=_ORANGE, label="G candidates")

    for number, ((start_s, end_s), value) in enumerate(
        zip(boundaries.spans_s, boundaries.strength), 1
    ):
        strength.plot([start_s] * 2, [0, value], color=_RED, lw=3, solid_capstyle="butt")
        strength.text(start_s, value + 0.05, f"$b_{{{number}}}$", ha="center", fontsize=8)
        for panel in (original, macro, strength):
            panel.axvspan(start_s, end_s, color=_RED, alpha=0.08, lw=0)
    for panel in (original, macro):
        _rules(panel, boundaries.spans_s[:, 0], color=_RED, lw=0.7, ls="--")
    strength.set(ylabel="strength", ylim=(0, 1.35), yticks=[0, 1])

    if commands:
        _model_panels(axes[4], axes[5], contour, commands)
    for panel in axes:
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)
    axes[-1].set(xlabel="time (s)", xlim=(0, times[-1] if len(contour) else 1))
    _save(figure, path)


def _rules(panel: Axes, times_s: np.ndarray, **style: object) -> None:
    panel.vlines(times_s, 0, 1, transform=panel.get_xaxis_transform(), **style)  # type: ignore[arg-type]


def _f0_panel(panel: Axes, contour: Contour, colour: str) -> None:
    f0_hz = np.exp(contour.log_f0)
    seen = f0_hz[contour.voiced] if contour.voiced.any() else np.array([100.0, 200.0])
    panel.set(yscale="log", ylabel="F0 (Hz)", ylim=(0.85 * seen.min(), 1.1 * seen.max()))
    panel.yaxis.set(major_locator=MaxNLocator(4), major_formatter=ScalarFormatter())
    panel.yaxis.set_minor_locator(NullLocator())
    panel.plot(contour.times_s, f0_hz, ".", color=colour, ms=2.5)


def _model_panels(fit: Axes, inputs: Axes, contour: Contour, commands: Commands) -> None:
    times = contour.times_s
    _f0_panel(fit, contour, "0.6")
    fit.set_ylim(bottom=min(fit.get_ylim()[0], 0.95 * commands.base_hz))
    fit.plot(times, np.exp(commands.log_f0(times)), color=_BLUE, lw=1.2, label="Fujisaki model")
    phrase_hz = commands.base_hz * np.exp(commands.phrase_component(times))
    fit.plot(times, phrase_hz, "--", color=_GREEN, lw=1, label="phrase component")
    onset, offset, amplitude = commands.accents.T
    inputs.bar(
        onset, amplitude, offset - onset, align="edge", color=_BLUE, alpha=0.5, label="accent"
    )
    inputs.vlines(commands.phrases[:, 0], 0, commands.phrases[:, 1], _GREEN, lw=2, label="phrase")
    inputs.set(ylabel="commands")


def plot_distance_sweep(
    path: str | Path, rows: Mapping[int, Mapping[str, float]], title: str
) -> None:
    """Figure 2: for each D in ms, the rates in % by their names."""
    figure = Figure(figsize=(7.5, 3.2), layout="constrained")
    found, inserted = figure.subplots(1, 2)
    for panel, name, label, style, colour in (
        (found, "correct", "correct", "o-", _BLUE),
        (found, "chance", "correct by chance", ":", _BLUE),
        (inserted, "insertions", "insertions", "s-", _RED),
        (found, "deletions", "deletions", "^-", _GREEN),
    ):
        rates = [row[name] for row in rows.values()]
        panel.plot(list(rows), rates, style, color=colour, ms=4, label=label)
    found.set(ylabel="% of labelled boundaries", ylim=(0, 100))
    inserted.set_ylim(bottom=0)
    for panel in (found, inserted):
        panel.set_xlabel("threshold D (ms)")
        panel.legend(fontsize=8, frameon=False)
        panel.grid(alpha=0.3)
    figure.suptitle(title, fontsize=9)
    _save(figure, path)


def _save(figure: Figure, path: str | Path) -> None:
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=100)
