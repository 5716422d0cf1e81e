"""The errors of each kind of template on one set of utterances, over all seeds."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from k2_prosody.evaluation.wer import ErrorCounts, total
from k2_prosody.studies.aradilla.lists import Hypotheses, nearest_class_counts
from k2_prosody.studies.trials import Errors, compare_seeds, gain_cells, relative_gain
from k2_prosody.support.tables import format_table
from k2_prosody.templates.priors import PriorConfig

__all__ = [
    "INFERRED",
    "NO_PITCH",
    "ON_LATTICES",
    "PITCH",
    "Rows",
    "format_rows_table",
    "rows_table",
    "templates_of",
]

NO_PITCH, PITCH, INFERRED = "no pitch", "pitch", "pitch, inferred"
ON_LATTICES = " (whole lattice)"
"""Ends the name of a row that is repeated on whole lattices."""

Rows = dict[str, list[Hypotheses]]
"""By the row of the table: the same utterances, scored with that row's templates."""


def templates_of(row: str) -> str:
    """The kind of template that a row uses."""
    return row.removesuffix(ON_LATTICES)


def rows_table(
    seeds: Sequence[Rows], weights: Mapping[str, float], speakers: Mapping[str, str]
) -> dict[str, Any]:
    """Count each row's errors, in the mean over ``seeds``, and test its gains.

    ``weights`` has each row's ``w`` of Eq. 3, and ``speakers`` each utterance's speaker.
    """

    def runs(row: str, count: Callable[[Hypotheses], ErrorCounts]) -> list[Errors]:
        return [{each.lattice.id: count(each) for each in rows[row]} for rows in seeds]

    def rescored(row: str, weight: float) -> list[Errors]:
        return runs(row, lambda each: each.errors(templates_of(row), weight))

    first_pass = runs(NO_PITCH, Hypotheses.errors)
    without_prior, templates = rescored(NO_PITCH, weights[NO_PITCH]), {}
    for row in seeds[0]:
        both = rescored(row, weights[row])
        templates[row] = {
            "dtw": _mean(rescored(row, 1.0)),
            "both": _mean(both),
            "ser_gain": relative_gain(_mean(first_pass)["ser"], _mean(both)["ser"]),
            "against_first_pass": compare_seeds(first_pass, both, speakers),
            "against_no_pitch": compare_seeds(without_prior, both, speakers),
        }
    [bound_hz] = PriorConfig().fixed_thresholds or ()
    lists = (each for rows in seeds for each in rows[INFERRED])
    nearest = nearest_class_counts(lists, INFERRED, bound_hz)
    shares = 100 * nearest.diagonal() / nearest.sum(axis=1).clip(min=1)
    return {
        "first pass": _mean(first_pass),
        "oracle": _mean(runs(NO_PITCH, Hypotheses.oracle_errors)),
        "templates": templates,
        "nearest_in_own_class": dict(zip(("low", "high"), shares.tolist())),
    }


def _mean(runs: Sequence[Errors]) -> dict[str, float]:
    summed = total(map(total, runs)).to_dict()
    return {k: v if k in ("wer", "ser") else v / len(runs) for k, v in summed.items()}


def format_rows_table(name: str, table: Mapping[str, Any]) -> str:
    """Lay out what :func:`rows_table` found for the set of utterances ``name``."""

    def rates(counts: Mapping[str, float]) -> str:
        return f"{counts['ser']:.1f} ({counts['wer']:.2f})"

    rows: dict[str, Any] = {
        row: {"DTW": None, "DTW, likelihood": rates(table[row])} for row in ("first pass", "oracle")
    }
    for row, found in table["templates"].items():
        rows[row] = {"DTW": rates(found["dtw"]), "DTW, likelihood": rates(found["both"])}
        rows[row] |= {"SER gain": found["ser_gain"], **gain_cells(found["against_first_pass"])}
    others = {
        k: gain_cells(v["against_no_pitch"]) for k, v in table["templates"].items() if k != NO_PITCH
    }
    size = "{sentences:.0f} utterances, {words:,.0f} words".format(**table["first pass"])
    nearest = "{low:.0f}% of the low voices' words, and {high:.0f}% of the high ones'"
    return "\n".join(
        [
            format_table(f"Aradilla, {name} ({size}): SER (WER) and relative gains, in %", rows),
            format_table(f"The same against '{NO_PITCH}'", others),
            f"The nearest templates are of the speaker's own pitch class for "
            f"{nearest.format(**table['nearest_in_own_class'])}.\n",
        ]
    )
