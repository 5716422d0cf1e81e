"""Gathering what the HTML report shows from a recipe's folder or from ``rescore``'s output."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from lhotse.cut import Cut

from k2_prosody.decoding.shards import column_pulls
from k2_prosody.evaluation.report import write_report
from k2_prosody.evaluation.report_data import Change, Report, RhythmEvent, Signal
from k2_prosody.evaluation.scoring import summarise
from k2_prosody.evaluation.wer import score
from k2_prosody.features.audio import resample
from k2_prosody.features.config import FeatureConfig
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.features.cut_features import load_features
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.features.rhythmogram import p_values, rhythmogram
from k2_prosody.features.streams import rhythm_envelope
from k2_prosody.features.stress import STRESSED, event_stress
from k2_prosody.output.result import Result
from k2_prosody.output.run_folder import Run, read_results
from k2_prosody.recipes.experiment import SPLITS, Experiment
from k2_prosody.recipes.runner import recorded_results, run_systems
from k2_prosody.support.errors import InputError
from k2_prosody.text.normalise import normalise
from k2_prosody.text.reading_graph import cut_words_as_heard
from k2_prosody.text.words import fold
from k2_prosody.timed_text.intervals import Interval

__all__ = ["report_experiment", "report_run"]


def report_experiment(
    experiment: Experiment,
    path: Path,
    system: str | None,
    against: str,
    split: str,
    media_mb: float,
) -> Report:
    """Write the page of what ``system`` changed in a recipe's ``split``, and return its content."""
    report = _gather_report(experiment, system, against, split)
    changed = {change.id for change in report.changes}
    cuts = {cut.id: cut for cut in experiment.cuts(split) if cut.id in changed}
    features = experiment.config.model.features
    write_report(path, report, lambda cut_id: _cut_signal(cuts[cut_id], features), media_mb)
    return report


def _gather_report(experiment: Experiment, system: str | None, against: str, split: str) -> Report:
    """With no ``system``, take ``full``, or else the last that is not an ablation."""
    results = _system_results(experiment)
    systems = results["systems"]
    ablations = [name for name in systems if name in experiment.config.ablations]
    main = [name for name in systems if name not in ablations] or ablations
    system = system or ("full" if "full" in systems else main[-1])
    for name in (system, against):
        if name not in systems:
            cause = f"has no system '{name}'; it has {', '.join(systems)}"
            raise InputError(experiment.folder, cause)
    return Report(
        title=f"Rescoring report: {experiment.folder.name}",
        split=split,
        system=system,
        against=against,
        rates={name: {s: each[s] for s in SPLITS} for name, each in systems.items()},
        comparisons=results["comparisons"],
        ablations=ablations,
        weights={name: each["weights"] for name, each in systems.items()},
        oracle_wer=results["oracle_wer"],
        changes=list(_changes(experiment, system, against, split)),
    )


def report_run(run: Run, path: Path, against: Run | None, media_mb: float) -> Report:
    """Write the page for an output folder of ``rescore``, and return its content.

    ``against`` is another such folder for the same cuts, which takes the place of the baseline.
    The page shows errors only if the cuts have transcripts.
    """
    if against is None and run.against is None:
        cause = "holds no baseline to compare with; give another output folder as --against"
        raise InputError(run.folder, cause)
    old_name, new_name = against.system if against else str(run.against), run.system
    old_weights = (against or run).weights[old_name]
    if against and old_name == new_name:
        old_name, new_name = str(against.folder), str(run.folder)
    before = {r.id: r for r in (against.results() if against else run.baseline_results())}
    after = {result.id: result for result in run.results() if result.id in before}
    if not after:
        raise InputError(run.folder, f"has no utterance in common with {old_name}")
    cuts = {cut.id: cut for cut in run.cuts() if cut.id in after}
    spoken = {
        key: cut_words_as_heard(cut, run.language, [before[key].spoken, after[key].spoken])
        for key, cut in cuts.items()
    }
    references = {key: words for key, words in spoken.items() if words is not None}
    before, after = ({k: _as_spoken(r[k], run.language) for k in after} for r in (before, after))

    counts = {
        name: score(references, {key: results[key].spoken for key in references})
        for name, results in ((old_name, before), (new_name, after))
    }
    speakers = {key: str(cuts[key].supervisions[0].speaker) for key in references}
    rows = summarise(counts, speakers) if references else {}
    tests = [row["comparison"] for row in rows.values() if row["comparison"]]
    pulls = {} if against else run.pulls()
    report = Report(
        title=f"Rescoring report: {run.folder.resolve().name}",
        split="test",
        system=new_name,
        against=old_name,
        rates={name: {"test": row} for name, row in rows.items()},
        comparisons=[{"system": new_name, "against": old_name, **test} for test in tests],
        ablations=[],
        weights={old_name: old_weights, new_name: run.weights[run.system]},
        oracle_wer={},
        changes=[
            Change(key, references.get(key), before[key].words, after[key].words, pulls.get(key))
            for key in after
            if before[key].spoken != after[key].spoken
        ],
    )
    write_report(path, report, lambda key: _cut_signal(cuts[key], run.features), media_mb)
    return report


def _as_spoken(result: Result, language: str) -> Result:
    """Treat a lattice's words as the references are treated; "well-known" shares out its time."""
    if result.written:
        return result
    words: list[Interval] = []
    for word in result.words:
        parts = normalise(word.text, language)
        edges = np.linspace(word.start_s, word.end_s, len(parts) + 1).tolist()
        words += map(Interval, edges, edges[1:], parts)
    return replace(result, words=tuple(words))


def _cut_signal(cut: Cut, config: FeatureConfig) -> Signal:
    """A cut's audio, F0 and rhythmogram."""
    samples = resample(cut_audio(cut), cut.sampling_rate, config.sampling_rate)
    envelope = rhythm_envelope(samples, config.sampling_rate, config)
    stress = event_stress(p_values(envelope, config.rhythmogram))
    tracks: dict[int, list[float]] = {}
    for peaks in rhythmogram(envelope, config.rhythmogram):
        for event, frame in zip(peaks.event_frame.tolist(), peaks.frame.tolist()):
            tracks.setdefault(event, []).append((frame + 0.5) * FRAME_SHIFT_S)
    return Signal(
        samples,
        config.sampling_rate,
        load_features(cut, config).f0_hz,
        [RhythmEvent(times_s, bool(stress[event] > STRESSED)) for event, times_s in tracks.items()],
        config.rhythmogram.num_filters,
    )


def _system_results(experiment: Experiment) -> dict[str, Any]:
    folder, results = experiment.folder, recorded_results(experiment)
    if results.get("systems"):
        return results
    names = [*experiment.config.systems, *experiment.config.ablations]
    if not all((folder / "decode" / name / "test").is_dir() for name in names):
        raise InputError(folder, "has no systems' results yet; run its recipe with no --study")
    return run_systems(experiment)  # The demo decodes, but does not make the tables.


def _changes(experiment: Experiment, name: str, against: str, split: str) -> Iterator[Change]:
    before, after = (
        {result.id: result for result in read_results(experiment.folder / "decode" / each / split)}
        for each in (against, name)
    )
    references, system = experiment.references(split), experiment.system(name)
    for scored in experiment.scored(split, system.scorers):
        key = scored.lattice.id
        if fold(" ".join(before[key].spoken)) != fold(" ".join(after[key].spoken)):
            pulls = column_pulls(scored, system, before[key], after[key])
            reference = [fold(word) for word in references[key]]
            yield Change(key, reference, before[key].words, after[key].words, pulls)
