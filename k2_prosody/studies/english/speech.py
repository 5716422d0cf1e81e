"""The corpora that the ready model learns from and is tested on, with their N-best lists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lhotse import CutSet

from k2_prosody.lattice.formats.nbest.files import NbestSource, read_nbest, write_nbest
from k2_prosody.lattice.formats.nbest.whisper import Whisper, whisper_lists
from k2_prosody.recipes.experiment import Experiment, list_path
from k2_prosody.steps.extract import extract
from k2_prosody.support.left_out import LeftOut

__all__ = ["Speech", "pooled_cuts", "pooled_lists"]

_SPLITS = ("train", "dev", "test")


@dataclass(frozen=True)
class Speech:
    """A corpus's cuts, and the file of one recogniser's lists for them, each by split."""

    cuts: Mapping[str, CutSet]
    lists: Mapping[str, Path]

    @classmethod
    def of_recipe(cls, experiment: Experiment, lists: Path) -> "Speech":
        """The experiment's own corpus, with the lists that a folder has for it."""
        found = {split: path for split in _SPLITS if (path := list_path(lists, split))}
        return cls({split: experiment.cuts(split) for split in found}, found)

    @classmethod
    def of_folder(cls, experiment: Experiment, folder: Path, whisper: str, work: Path) -> "Speech":
        """A Kaldi data folder for each split. Lists that ``nbest`` lacks are made, in ``work``."""
        cuts, lists, executor = {}, {}, experiment.executor
        for split in _SPLITS:
            features = experiment.config.model.features
            cuts[split] = extract(folder / split, work / split, features, executor)
            lists[split] = list_path(folder / "nbest", split) or work / f"{split}.jsonl"
            if not lists[split].exists():
                search, batches = Whisper(whisper, threads=int(bool(executor))), work / "whisper"
                made = whisper_lists(search, cuts[split], batches / split, LeftOut(), executor)
                write_nbest(lists[split], made)
        return cls(cuts, lists)


def pooled_cuts(corpora: Sequence[Speech], split: str) -> CutSet:
    """All the corpora's cuts of a split."""
    return CutSet.from_cuts(cut for each in corpora for cut in each.cuts[split])


def pooled_lists(corpora: Sequence[Speech], split: str) -> NbestSource:
    """All the corpora's lists for a split."""
    return NbestSource(nbest for each in corpora for nbest in read_nbest(each.lists[split]))
