"""A model in conditions that it was not trained in: telephone speech, noise, and another corpus.

Only the audio that the model hears is degraded, and the first pass's hypotheses stay those of the
clean speech. That is the harder case, since the model alone is weakened.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from lhotse import CutSet, Recording
from lhotse.cut import Cut
from lhotse.utils import fastcopy

from k2_prosody.corpora.an4 import prepare_an4
from k2_prosody.decoding.inputs import Source, kind_of, spoken_reference
from k2_prosody.evaluation.significance import compare
from k2_prosody.evaluation.wer import ErrorCounts, total
from k2_prosody.features.audio import resample
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.lattice.formats.nbest.files import NbestSource
from k2_prosody.lattice.formats.nbest.whisper import Whisper, whisper_lists
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.system import DEFAULT_SYSTEMS, OWN_CHOICE, SYSTEMS, System
from k2_prosody.recipes.experiment import SPLITS, Experiment, count_decoded
from k2_prosody.steps.extract import extract
from k2_prosody.steps.rescore import Rescorer
from k2_prosody.steps.train import train
from k2_prosody.steps.tune import tune
from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.config import from_mapping
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.tables import format_table

__all__ = ["ConditionOptions", "run"]

_Degrade = Callable[[np.ndarray, int], tuple[np.ndarray, int]]


@dataclass(frozen=True)
class ConditionOptions:
    """The settings under ``studies.conditions``."""

    model: str | None = None
    """A model tuned on clean speech, such as ``english``, in place of the recipe's."""
    snr_db: float = 10.0
    """Of the added white noise."""
    dev_cuts: int = 250
    """About this many cuts of dev are tuned on."""
    an4: Path | None = None
    """AN4's folder, starting at the corpus's. With ``whisper``, it is one more condition."""
    whisper: str | None = None
    """The faster-whisper model that makes AN4's lists."""


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Test the default system in each condition, as it is and after tuning in that condition.

    Returns:
        For each condition, as it is and tuned, the test WERs of ``baseline`` and of the default
        system, and the Wilcoxon p. For lists, that is against the better of ``baseline`` and the
        recogniser's own choice. AN4 has a further row, for a model that is trained from this one
        on AN4's training speech, and not tuned.
    """
    settings = from_mapping(ConditionOptions, options, place="studies.conditions")
    model = Model(settings.model) if settings.model else experiment.model
    if not settings.model:
        experiment.evaluate_all({name: SYSTEMS[name] for name in DEFAULT_SYSTEMS}, splits=())
    root, dev = experiment.folder / "conditions", list(experiment.cuts("dev"))
    clean = {"dev": dev[:: max(len(dev) // settings.dev_cuts, 1)], "test": experiment.cuts("test")}
    sources, rng = {split: experiment.source(split) for split in SPLITS}, np.random.default_rng(0)

    def noisy(samples: np.ndarray, rate: int) -> tuple[np.ndarray, int]:
        deviation = samples.std() / 10 ** (settings.snr_db / 20)
        return np.clip(samples + rng.normal(0, deviation, len(samples)), -1, 1), rate

    degradations: dict[str, _Degrade] = {
        "8 kHz": lambda samples, rate: (resample(samples, rate, 8000), 8000),
        f"noise at {settings.snr_db:g} dB": noisy,
    }
    table: dict[str, Any] = {}
    for name, degrade in degradations.items():
        folder = root / name.replace(" ", "_")
        cuts = {split: _degraded(clean[split], degrade, folder / split) for split in SPLITS}
        table |= _trial(experiment, model, name, cuts, sources, folder)
    if settings.an4 and settings.whisper:
        cuts = prepare_an4(experiment.corpus_path(settings.an4), root / "an4" / "audio")
        whisper, sources = Whisper(settings.whisper), {}
        for split in SPLITS:
            work = root / "an4" / "whisper" / split, LeftOut(), experiment.executor
            sources[split] = NbestSource(list(whisper_lists(whisper, cuts[split], *work)))
        speech = extract(cuts["train"], root / "an4" / "train", model.config.features)
        folder, executor = root / "an4" / "trained", experiment.executor
        trained = {"trained further": train(speech, folder, executor=executor, start=model)}
        table |= _trial(experiment, model, "AN4", cuts, sources, root / "an4", trained)
    print(format_table("Test WER in %", table))
    return table


def _degraded(cuts: Iterable[Cut], degrade: _Degrade, folder: Path) -> CutSet:
    changed = []
    for number, cut in enumerate(cuts):
        with atomic_path(folder / f"{number}.wav") as draft:
            soundfile.write(draft, *degrade(cut_audio(cut), cut.sampling_rate), format="WAV")
        new = Recording.from_file(folder / f"{number}.wav", cut.id).to_cut()
        place = {"recording_id": cut.id, "channel": 0}
        changed.append(fastcopy(new, supervisions=[fastcopy(s, **place) for s in cut.supervisions]))
    return CutSet.from_cuts(changed)


def _trial(
    experiment: Experiment,
    model: Model,
    name: str,
    cuts: Mapping[str, CutSet],
    sources: Mapping[str, Source],
    folder: Path,
    other_models: Mapping[str, Model] | None = None,
) -> dict[str, dict[str, float]]:
    kind, tuned = kind_of(sources["test"]), folder / f"model-{model.digest}"
    shared: dict[str, Any] = {"executor": experiment.executor, "cache_dir": folder / "scores"}
    dev_inputs: dict[str, Any] = {kind: sources["dev"], **shared}
    tune(model, cuts["dev"], config=experiment.config.tuning, out=tuned, **dev_inputs)
    references = {cut.id: spoken_reference(cut, model.lexicon, kind) or [] for cut in cuts["test"]}

    def errors(own: Model, system: System | str | None) -> dict[str, ErrorCounts]:
        inputs: dict[str, Any] = {kind: sources["test"], "against": None, **shared}
        Rescorer(own, system).decode_corpus(cuts["test"], folder / "out", **inputs)
        return count_decoded(references, folder / "out")

    rows, models = {}, {"as it is": model, "tuned": Model(tuned), **(other_models or {})}
    own_choice = {"own choice": errors(model, OWN_CHOICE)} if kind == "nbest" else {}
    for label, own in models.items():
        had, default = {**own_choice, "baseline": errors(own, "baseline")}, errors(own, None)
        wers = {key: total(counts).wer for key, counts in {**had, "default": default}.items()}
        better = had[min(had, key=wers.__getitem__)]
        rows[f"{name}, {label}"] = {**wers, "p": compare(better, default).wilcoxon_p}
    return rows
