"""The demo: every stage on a small corpus, and what rescoring changed."""

import logging
import math
import tempfile
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from lhotse import CutSet

from k2_prosody.corpora.registry import prepare_corpus
from k2_prosody.evaluation.wer import align_words
from k2_prosody.features.config import FeatureConfig
from k2_prosody.model_folder.config import ModelConfig
from k2_prosody.model_folder.system import SYSTEMS
from k2_prosody.recipes.config import RecipeConfig
from k2_prosody.recipes.experiment import Evaluation, Experiment
from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.config import fingerprint
from k2_prosody.support.tables import format_rows

__all__ = ["run_demo"]

logger = logging.getLogger(__name__)

# A corpus is recognised by a file that it holds; anything else is read as cuts.
_LAYOUTS = {
    "an4": ("etc/an4_train.fileids", "an4/etc/an4_train.fileids"),
    "librispeech": ("*/*/*/*.trans.txt", "*/*/*/*/*.trans.txt"),
    "asterisk": ("core-sounds-en.txt", "usr/share/doc/asterisk-core-sounds-en"),
}
_MOST_MINUTES = {"train": 40, "dev": 8, "test": 8}
_SYSTEMS = {"baseline": "before: the first pass, tuned", "full": "after: with every scorer"}
_EXAMPLES, _EXAMPLE_WORDS = 4, range(3, 19)


def run_demo(corpus: Path | None, folder: Path | None, executor: Executor | None = None) -> str:
    """Train on one split, tune on the next, and describe the result on the third.

    With no `corpus`, Debian's Asterisk prompts are used; with no `folder`, no work is kept.
    """
    keep = nullcontext(folder) if folder else tempfile.TemporaryDirectory(prefix="k2_prosody-demo-")
    with keep as kept:
        experiment = _experiment(corpus, Path(kept), executor)
        experiment.save()
        experiment.model  # noqa: B018 - trains it, before the line below is logged
        logger.info("Decoding and scoring dev and test, and tuning the weights on dev")
        found = experiment.evaluate_all({name: SYSTEMS[name] for name in _SYSTEMS})
        return "\n".join([*_table(experiment, found), *_changes(experiment, *found.values())])


def _experiment(corpus: Path | None, folder: Path, executor: Executor | None) -> Experiment:
    name = _recognise(corpus) if corpus else "asterisk"
    # So little text leaves a fifth of a random test set's words out of the vocabulary.
    options: dict[str, Any] = {"closed_vocabulary": True} if name == "asterisk" else {}
    splits = prepare_corpus(name, corpus, folder / "audio", **options)
    splits = {split: _thinned(cuts, split) for split, cuts in splits.items()}
    digest = fingerprint([cut.to_dict() for cuts in splits.values() for cut in cuts])
    data = folder / "data" / digest
    for split, cuts in splits.items():
        with atomic_path(data / f"{split}.jsonl.gz") as draft:
            cuts.to_file(draft)
    wideband = all(cut.sampling_rate >= 16000 for cut in splits["train"])
    features = FeatureConfig(sampling_rate=16000 if wideband else 8000)
    config = RecipeConfig("generic", model=ModelConfig(features=features), systems=tuple(_SYSTEMS))
    return Experiment(folder, config, data, executor=executor)


def _recognise(corpus: Path) -> str:
    for name, patterns in _LAYOUTS.items() if corpus.is_dir() else ():
        if any(next(corpus.glob(pattern), None) for pattern in patterns):
            return name
    return "generic"


def _thinned(cuts: CutSet, split: str) -> CutSet:
    every = math.ceil(_minutes(cuts) / _MOST_MINUTES[split])
    if every > 1:
        logger.info("The demo keeps one in %d %s utterances; a recipe uses them all", every, split)
    return CutSet.from_cuts(cut for index, cut in enumerate(cuts) if index % every == 0)


def _minutes(cuts: CutSet) -> float:
    return sum(cut.duration for cut in cuts) / 60


def _table(experiment: Experiment, found: Mapping[str, Evaluation]) -> list[str]:
    train, references = experiment.cuts("train"), experiment.references("test")
    trained = {word for words in experiment.references("train").values() for word in words}
    spoken = [word for words in references.values() for word in words]
    unknown = sum(word not in trained or word not in experiment.model.lexicon for word in spoken)
    speakers = {cut.supervisions[0].speaker for cut in train}
    same = any(cut.supervisions[0].speaker in speakers for cut in experiment.cuts("test"))
    gain = experiment.compare(found["baseline"], found["full"])
    rows = [[f"  WER {_SYSTEMS[name]}", f"{each.wer('test'):.2f}%"] for name, each in found.items()]
    rows.append(["  Relative gain", f"{gain.relative_gain:+.1f}%", f"(p = {gain.bootstrap_p:.2g})"])
    return [
        "",
        f"Trained on {_minutes(train):.0f} minutes of speech, and tested on {len(references)} "
        f"other utterances by {'the same' if same else 'other'} speakers.",
        f"Of their {len(spoken)} words, {unknown} are outside the recogniser's vocabulary.",
        "",
        format_rows(rows),
    ]


def _changes(experiment: Experiment, before: Evaluation, after: Evaluation) -> list[str]:
    old, new = before.counts["test"], after.counts["test"]
    better = [name for name in new if new[name].errors < old[name].errors]
    worse = [name for name in new if new[name].errors > old[name].errors]
    lines = [
        "",
        f"{len(better)} utterances got better and {len(worse)} worse. Errors are in CAPITALS.",
    ]
    references = experiment.references("test")
    texts = [
        {result.id: result.text for result in each.results("test")} for each in (before, after)
    ]
    better.sort(key=lambda n: (new[n].words not in _EXAMPLE_WORDS, new[n].wer, -new[n].words))
    for name in better[:_EXAMPLES]:
        lines += ["", f"  {name}", f"    said    {' '.join(references[name])}"]
        for label, text in zip(("before", "after"), texts):
            lines.append(f"    {label:<8}{_marked(references[name], text[name].split())}")
    return lines


def _marked(reference: list[str], hypothesis: list[str]) -> str:
    """The hypothesis with wrong words in capitals, and `***` for each missed one."""
    return " ".join(
        "***" if index is None else hypothesis[index] if right else hypothesis[index].upper()
        for _, index, right in align_words(reference, hypothesis)
    )
