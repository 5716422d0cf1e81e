"""What the ready model gains over what its user already has, and which scores give that."""

from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from lhotse import CutSet

from k2_prosody.decoding.inputs import Source, kind_of
from k2_prosody.evaluation.references import References
from k2_prosody.evaluation.scoring import score_systems
from k2_prosody.evaluation.units import ScoringRules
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
    references = References({cut.id: cut_words(cut) or [] for cut in cuts})
    rules = ScoringRules(model.config.language if kind == "nbest" else None)

    def scored(*names: str) -> dict[str, Any]:
        words = {
            name: {id: [(w, None) for w in split_words(text)] for id, text in texts[name].items()}
            for name in names
        }
        return score_systems(references, words, (), rules, speakers_of(cuts))["systems"]  # type: ignore[arg-type]

    def gain(name: str, against: str) -> dict[str, Any]:
        test = scored(against, name)[name]["comparison"] or {}
        named = {"gain": "relative_gain", "p": "wilcoxon_p", "speaker p": "speaker_p"}
        return {"system": name, "against": against, **{k: test.get(v) for k, v in named.items()}}

    wer = {name: row["wer"] for name, row in scored(*sorted(texts)).items()}
    already = min(sorted(wer.keys() & {"own choice", "baseline"}), key=wer.__getitem__)
    return {
        "wer": wer,
        "gain": gain(model.tuned(kind).default, already),
        "prosody": gain("full", "no_prosody"),
    }
