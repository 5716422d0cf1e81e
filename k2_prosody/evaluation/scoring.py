"""Several systems against one set of references, as JSON values and as a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from k2_prosody.evaluation.alternatives import score_choices
from k2_prosody.evaluation.calibration import calibration
from k2_prosody.evaluation.hypotheses import Hypotheses
from k2_prosody.evaluation.references import References, field_values
from k2_prosody.evaluation.significance import compare, wer_interval
from k2_prosody.evaluation.units import ScoringRules
from k2_prosody.evaluation.wer import ErrorCounts, split_by, total
from k2_prosody.support.tables import format_rows

__all__ = ["format_scores", "score_systems", "summarise"]

_VERSION = 1


def score_systems(
    references: References,
    systems: Mapping[str, Hypotheses],
    by: Sequence[str] = (),
    rules: ScoringRules | None = None,
    speaker_of: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Score each system, and compare it with the first. A missing hypothesis is all deleted.

    Args:
        by: Fields of the references, each of whose values is also scored by itself.
        speaker_of: Each utterance's speaker, for a test over speakers.

    Returns:
        JSON values. "systems" holds what :func:`summarise` gives, with each system's "missing" ids
        and "calibration". "by" holds the same summary for each field and value. "unit" says whether
        the counts and "wer" are of words or of characters.
    """
    rules = rules or ScoringRules()
    groups = {name: field_values(references.fields, name) for name in by}
    counts: dict[str, dict[str, ErrorCounts]] = {name: {} for name in systems}
    extras = {}
    for name, hypotheses in systems.items():
        outcomes = []
        for key, words in references.words.items():
            language = references.fields.get(key, {}).get("language")
            units = rules.units([(word, None) for word in words], hypotheses.get(key, ()), language)
            counts[name][key], word_outcomes = score_choices(*units)
            outcomes += word_outcomes
        extras[name] = {
            "missing": [key for key in references.words if key not in hypotheses],
            "calibration": _calibration(outcomes),
            **({"cer": total(counts[name]).wer} if rules.by_character else {}),
        }
    by_field: dict[str, dict[str, Any]] = {}
    for field, group_of in groups.items():
        split = {name: split_by(each, group_of) for name, each in counts.items()}
        by_field[field] = {
            value: summarise({name: split[name][value] for name in counts})
            for value in sorted(set(group_of.values()))
        }
    overall = {name: {**row, **extras[name]} for name, row in summarise(counts, speaker_of).items()}
    unit = "character" if rules.by_character else "word"
    return {"version": _VERSION, "unit": unit, "systems": overall, "by": by_field}


def summarise(
    systems: Mapping[str, Mapping[str, ErrorCounts]], speaker_of: Mapping[str, str] | None = None
) -> dict[str, dict[str, Any]]:
    """Total each system's errors over its utterances, and test it against the first system.

    Returns:
        By system, ``ErrorCounts.to_dict()`` with the WER's "interval", and under "comparison" a
        ``Comparison.to_dict()``, which is ``None`` for the first.
    """
    rows: dict[str, dict[str, Any]] = {}
    for name, counts in systems.items():
        test = compare(next(iter(systems.values())), counts, speaker_of).to_dict() if rows else None
        rows[name] = {
            **total(counts).to_dict(),
            "interval": wer_interval(counts),
            "comparison": test,
        }
    return rows


def format_scores(scores: Mapping[str, Any]) -> str:
    """Lay out what :func:`score_systems` returned as tables and notes."""
    systems, unit = scores["systems"], scores["unit"]
    blocks = [_table([((name,), row) for name, row in systems.items()], ["system"], unit)]
    for field, groups in scores["by"].items():
        rows = [((value, name), row) for value in groups for name, row in groups[value].items()]
        blocks.append(_table(rows, [field, "system"], unit))
    notes = []
    if len(systems) > 1:
        notes.append(
            f"Gain: relative to {next(iter(systems))}. The tests are paired and two-sided."
        )
    for name, row in systems.items():
        if (test := row["comparison"]) and test["speaker_p"] is not None:
            counts = "{speakers_better} of {speakers} speakers, and worse for {speakers_worse}"
            notes.append(f"{name} is better for {counts.format(**test)}.")
        if measures := row["calibration"]:
            shown = [
                f"{m.upper()} {measures[m]:.3f}"
                for m in ("ece", "nce", "auc")
                if measures[m] is not None
            ]
            notes.append(f"Confidences of {name}: {', '.join(shown)}")
    return "\n\n".join(filter(None, [*blocks, "\n".join(notes)]))


def _calibration(outcomes: Sequence[tuple[float | None, bool]]) -> dict[str, Any] | None:
    """None unless every word has a confidence that can be a probability."""
    if not outcomes or any(value is None or not 0 <= value <= 1.001 for value, _ in outcomes):
        return None
    return calibration(*zip(*outcomes)).to_dict()


def _table(
    rows: Sequence[tuple[tuple[str, ...], Mapping[str, Any]]], names: list[str], unit: str
) -> str:
    rate = "WER %" if unit == "word" else "CER %"
    header = [*names, rate, "95% interval", "SER %", "sub", "del", "ins", f"{unit}s"]
    tests = [row["comparison"] for _, row in rows if row["comparison"]]
    if tests:
        header += ["gain %", "Wilcoxon p", "bootstrap p"]
        header += ["speaker p"] * (tests[0]["speaker_p"] is not None)
    lines = [header]
    for labels, row in rows:
        low, high = row["interval"]
        cells = [*labels, f"{row['wer']:.2f}", f"{low:.2f}-{high:.2f}", f"{row['ser']:.2f}"]
        cells += [str(row[key]) for key in ("substitutions", "deletions", "insertions", "words")]
        if test := row["comparison"]:
            p_values = [test[key] for key in ("wilcoxon_p", "bootstrap_p", "speaker_p")]
            cells += [f"{test['relative_gain']:+.2f}"]
            cells += [f"{p:.2g}" for p in p_values if p is not None]
        lines.append(cells)
    return format_rows(lines, label_columns=len(names))
