"""How much longer a word's last rhyme is at the end of a phrase."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.phrasing.cues import rhyme_frames
from k2_prosody.support.atomic import atomic_path

__all__ = ["plot_rhymes"]

_COLOURS = {"medial": "#0072b2", "final": "#d55e00", "final, no pause": "#6b6b6b"}


def plot_rhymes(
    labelled: Iterable[tuple[Alignment, np.ndarray]],
    mean_frames: np.ndarray,
    source: str,
    path: Path,
) -> dict[str, dict[str, float]]:
    """Draw the lengths of phrase-final and medial rhymes.

    Phrase-final words are mostly content words with long rhymes anyway, so the second panel divides
    by the same phones' mean length. An utterance's last word is left out.

    Args:
        labelled: Each transcript's alignment, and ``bool[words]`` for its boundaries.
        mean_frames: From ``mean_phone_frames``.
        source: Names the labels in the title.

    Returns:
        For each kind of rhyme, the number of words, and the median length and ratio.
    """
    rows = []
    for alignment, boundary_after in labelled:
        segments = alignment.segments
        pause_follows = np.append(segments.is_pause[1:], True)
        columns = np.array([*rhyme_frames(alignment, mean_frames), pause_follows])
        rows.append(np.vstack([columns[:, ~segments.is_filler], boundary_after])[:, :-1])
    table = np.concatenate(rows, axis=1)
    frames, expected, paused, final = table[:, table[0] > 0]
    groups = dict(zip(_COLOURS, (final == 0, final == 1, (final == 1) & (paused == 0))))
    groups = {name: chosen for name, chosen in groups.items() if chosen.any()}
    duration_ms, ratio = 1000 * FRAME_SHIFT_S * frames, frames / expected

    figure = Figure(figsize=(8, 3.1), layout="constrained")
    panels = (
        (duration_ms, np.arange(5, 660, 30), "Duration of the word's last rhyme (ms)"),
        (ratio, np.arange(0, 3.01, 0.125), "Duration over the mean for its phones"),
    )
    for axes, (values, bins, label) in zip(figure.subplots(1, 2, sharey=True), panels):
        for name, chosen in groups.items():
            share = 100 * np.histogram(values[chosen], bins)[0] / chosen.sum()
            style = {"color": _COLOURS[name], "label": f"{name} ({chosen.sum():,})"}
            if "," in name:
                axes.stairs(share, bins, linestyle="--", **style)
            else:
                axes.stairs(share, bins, fill=True, alpha=0.45, **style)
        axes.set(xlabel=label, xlim=(0, bins[-1]))
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("Share of words (%)")
    figure.axes[0].legend(frameon=False, fontsize=9)
    figure.suptitle(f"Phrase-final and medial rhymes on test; boundaries: {source}", fontsize=10)
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=100)
    return {
        name: {
            "words": int(chosen.sum()),
            "median_ms": float(np.median(duration_ms[chosen])),
            "median_ratio": float(np.median(ratio[chosen])),
        }
        for name, chosen in groups.items()
    }
