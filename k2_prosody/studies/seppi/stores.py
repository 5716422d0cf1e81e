"""Template stores of less speech, or of more, to see how prosody's gain depends on their size."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from lhotse import CutSet
from lhotse.cut import Cut
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from k2_prosody.corpora.registry import prepare_corpus
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.training import refit_scorer
from k2_prosody.model_folder.training_cuts import training_cuts
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.steps.extract import extract
from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.config import fingerprint
from k2_prosody.templates.store import TemplateStore
from k2_prosody.tuning.corpus import speakers_of

__all__ = ["StoreSpeech", "draw_speech", "plot_stores", "with_store"]

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class StoreSpeech:
    """The speech that a store is made from. By default it is the recipe's training set.

    Attributes:
        hours: Keep random utterances of about this length in all.
        speakers: Before that, keep this many random speakers.
        corpora: Before that, add the training sets of these corpora. Each is a folder, from the
            recipe's corpus folder, with the name of its layout, such as ``generic``.
    """

    hours: float | None = None
    speakers: int | None = None
    corpora: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if any(limit is not None and not limit > 0 for limit in (self.hours, self.speakers)):
            raise ValueError("hours and speakers must be above 0")

    def __str__(self) -> str:
        source = " + ".join(["train", *(Path(folder).name for folder in self.corpora)])
        limits = [(self.speakers, "speakers"), (self.hours, "h")]
        return ", ".join([source, *(f"{limit:g} {unit}" for limit, unit in limits if limit)])


@dataclass(eq=False)
class _OtherStore(Experiment):
    """Its parent, but for the speech that the ``templates`` scorer is fitted to."""

    speech: Sequence[Cut] = ()

    @cached_property
    def model(self) -> Model:
        assert self.parent
        cuts = training_cuts(CutSet.from_cuts(self.speech), self.lexicon, self.config.model)
        return refit_scorer(self.parent.model, "templates", cuts, self.folder, self.executor)


def with_store(
    recipe: Experiment, runs: Sequence[Experiment], speech: StoreSpeech
) -> tuple[Sequence[Experiment], dict[str, Any]] | None:
    """Give each seed's experiment the templates of its own draw of ``speech``.

    The HMM, the lattices and their alignments stay as they are.

    Returns:
        The new experiments, and the mean ``hours``, ``speakers`` and ``templates`` of their stores.
        None, with a warning, if one of the further corpora is absent.
    """
    pool = list(recipe.cuts("train"))
    for name, layout in speech.corpora.items():
        if not (folder := recipe.corpus_path(name)).is_dir():
            logger.warning("There is no store '%s', since %s is not a folder", speech, folder)
            return None
        work = recipe.folder / "studies" / "seppi" / f"{folder.name}-{fingerprint(name)}"
        cuts = prepare_corpus(layout, folder, work / "audio")["train"]
        pool += extract(cuts, work / "features", recipe.config.model.features, recipe.executor)
    experiments, sizes = [], []
    for run in runs:
        drawn = draw_speech(pool, speech, run.config.model.hmm.seed)
        if speech != StoreSpeech():
            plain = run.variant(f"store-{fingerprint(speech)}")
            fields = {name: getattr(plain, name) for name in Experiment.__dataclass_fields__}
            run = _OtherStore(**fields, speech=drawn)
        experiments.append(run)
        store = TemplateStore(run.model.folder / "scorers" / "templates" / "phone")
        hours = sum(cut.duration for cut in drawn) / 3600
        sizes.append((hours, len(set(speakers_of(drawn).values())), len(store)))
    hours, speakers, templates = np.mean(sizes, axis=0).tolist()
    return experiments, {"hours": hours, "speakers": round(speakers), "templates": round(templates)}


def draw_speech(cuts: Sequence[Cut], speech: StoreSpeech, seed: int) -> list[Cut]:
    """Keep as many of ``cuts`` as the hours and speakers of ``speech`` allow, in their order."""
    random, speaker = np.random.default_rng(seed), speakers_of(cuts)
    voices = set(random.permutation(sorted(set(speaker.values())))[: speech.speakers])
    order = [n for n in random.permutation(len(cuts)) if speaker[cuts[n].id] in voices]
    hours = np.cumsum([cuts[n].duration for n in order]) / 3600
    count = np.searchsorted(hours, speech.hours or np.inf) + 1
    return [cuts[n] for n in sorted(order[:count])]


def plot_stores(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Draw the gain of each store against its hours and its speakers, with the range of seeds."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (size, other) in zip(panels, [("hours", "speakers"), ("speakers", "hours")]):
        for number, row in enumerate(rows):
            seeds, style = row["gain_by_seed"], {"color": f"C{number}"}
            label = f"{row['hours']:.1f} hours, {row['speakers']} speakers"
            # Stores of one size are set a little apart, so that their bars do not hide each other.
            place = row[size] * 1.06 ** sum(
                np.isclose(each[size], row[size], rtol=0.1) and each[other] < row[other]
                for each in rows
            )
            axes.plot([place, place], [min(seeds), max(seeds)], **style)
            axes.plot(place, row["gain"], "o", label=label, **style)
        ticks = sorted({round(row[size], 1) for row in rows})
        axes.set(xscale="log", xlabel=f"{size} in the store")
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.axhline(0, color="black", linewidth=1)
    panels[0].set_ylabel("gain from prosody (%)")
    panels[1].legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=110)
