"""What the ready model gains over what its user already has, and which scores give that."""

from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from lhotse import CutSet

from k2_prosody.decoding.inputs import Source, kind_of
from k2_prosody.evaluation.alternatives import score_choices
from k2_prosody.evaluation.significance import compare
from k2_prosody.evaluation.units import ScoringRules
from k2_prosody.evaluation.wer import ErrorCounts, total
from k2_prosody.lattice.formats.nbest.files import NbestSource
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.system import System
from k2_prosody.output.run_folder import read_results
from k2_prosody.steps.rescore import Rescorer
from k2_prosody.text.transcripts import cut_words
from k2_prosody.text.words import split_words
from k2_prosody.tuning.corpus import speakers_of

__all__ = ["figures_of"]


def figures_of(
    model: Model,
    ablations: Mapping[str, System],
    cuts: CutSet,
    source: Source,
    folder: Path,
    executor: Executor | None,
) -> dict[str, dict[str, Any]]:
    """Decode one test set with each system. Lists are scored as by ``score --normalise``.

    Args:
        model: The ready model.
        ablations: Further systems by name, among them ``no_prosody``.
        cuts: The test set.
        source: Its lattices or lists.
        folder: Keeps the scores and the output.
        executor: Runs batches of cuts.

    Returns:
        Under ``wer``, that of each system. Under ``gain``, the default system's gain over the
        better of ``baseline`` and the recogniser's own choice. Under ``prosody``, that of ``full``
        over ``no_prosody``. Each gain has its p over utterances and over speakers.
    """
    kind, texts = kind_of(source), {}
    if isinstance(source, NbestSource):
        texts["own choice"] = {cut.id: source.get(cut.id).hypotheses[0].text for cut in cuts}
    inputs: dict[str, Any] = {kind: source, "against": None, "cache_dir": folder / "scores"}
    systems = {name: model.system(name, kind) for name in model.tuned(kind).names} | dict(ablations)
    for name, system in sorted(systems.items(), key=lambda pair: -len(pair[1].scorers)):
        Rescorer(model, system).decode_corpus(cuts, folder / name, executor=executor, **inputs)
        texts[name] = {result.id: result.text for result in read_results(folder / name)}
    references, speakers = {cut.id: cut_words(cut) or [] for cut in cuts}, speakers_of(cuts)
    rules = ScoringRules(model.config.language if kind == "nbest" else None)
    counts = {name: _errors(references, texts[name], rules) for name in sorted(texts)}

    def gain(name: str, against: str) -> dict[str, Any]:
        test = compare(counts[against], counts[name], speakers)
        found = {"gain": test.relative_gain, "p": test.wilcoxon_p, "speaker p": test.speaker_p}
        return {"system": name, "against": against, **found}

    wer = {name: total(each).wer for name, each in counts.items()}
    already = min(sorted(wer.keys() & {"own choice", "baseline"}), key=wer.__getitem__)
    return {
        "wer": wer,
        "gain": gain(model.tuned(kind).default, already),
        "prosody": gain("full", "no_prosody"),
    }


def _errors(
    references: Mapping[str, list[str]], texts: Mapping[str, str], rules: ScoringRules
) -> dict[str, ErrorCounts]:
    counts = {}
    for id, reference in references.items():
        sides = reference, split_words(texts.get(id, ""))
        said, heard = ([(word, None) for word in side] for side in sides)
        counts[id] = score_choices(*rules.units(said, heard, None))[0]
    return counts
