"""Write many lattices in any format, with their first pass's scores or rescored."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from k2_prosody.lattice.formats.faults import users_code
from k2_prosody.lattice.formats.registry import format_to_write, lattice_format
from k2_prosody.lattice.formats.sources import LatticeSource
from k2_prosody.lattice.word_lattice import WordLattice

__all__ = ["with_scores", "write_lattices"]

_LEAST_LM_WEIGHT = 0.1  # On the unscaled LM scores. Below it, they no longer set a scale.


def with_scores(
    lattice: WordLattice, scores: np.ndarray, lm_weight: float | None = None
) -> WordLattice:
    """Put rescored scores into a lattice, on the scale of the first pass.

    The LM scores stay as they are, and the acoustic ones take everything else. So the rescored
    best path is the best at the LM weight ``lattice.lm_scale``, and a sweep over that weight, as
    in Kaldi's scoring, moves away from it as gently as it does in the first pass's lattice.

    Args:
        lattice: With the first pass's ``lm`` and ``lm_scale``.
        scores: ``float[arcs]``: the rescoring system's log-odds.
        lm_weight: The system's weight on the first pass's scaled LM scores, by which ``scores``
            are divided. None if they are on the first pass's scale already.

    Returns:
        A lattice whose ``scores()`` are in proportion to ``scores``.
    """
    if lm_weight is not None:
        unit = max(lattice.lm_scale, 1.0)
        scores = scores / lm_weight if lm_weight * unit >= _LEAST_LM_WEIGHT else scores * unit
    return replace(lattice, am=scores - lattice.lm_scale * lattice.lm, word_penalty=0.0)


def write_lattices(
    path: str | Path,
    lattices: Iterable[WordLattice],
    format: str | None = None,
    source: LatticeSource | None = None,
) -> int:
    """Write lattices. Each file is written atomically.

    Args:
        path: SLF goes to one file if this ends in ``.slf`` or ``.lat``, and otherwise into a
            folder, beside any lattices that are there already.
        lattices: They are taken one at a time.
        format: ``slf``, ``slf-nodes``, ``slf-pocketsphinx``, ``kaldi``, ``kaldi-text``, or a
            registered one. By default it is SLF, unless ``path`` is named like a Kaldi archive.
        source: Where the lattices came from. A Kaldi archive takes its word ids and transition
            ids from there. With no word table, a new one is written to ``<path>.words.txt``.

    Returns:
        How many were written. One with a word that the table cannot express is left out, with a
        warning.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_lattices(folder, [WordLattice.empty("utt1")]), LatticeSource(folder).ids
    (1, ['utt1'])
    """
    chosen = lattice_format(format) if format else format_to_write(path)
    with users_code(chosen, path):
        return chosen.write(Path(path), lattices, source)
