"""Any corpus that is already a Lhotse cut manifest or a Kaldi data folder."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.cuts import read_cuts, utterance_cuts
from k2_prosody.corpora.utterances import SPLITS, cut_sets, split_of, stable_fraction
from k2_prosody.support.errors import InputError

__all__ = ["prepare_generic"]

_FEWEST_SPEAKERS = 7


def prepare_generic(corpus_dir: str | Path, allow_commands: bool = False) -> dict[str, CutSet]:
    """Cuts from a folder that holds `train`, `dev` and `test`, or from one set, which is split.

    Each of those is a Kaldi data folder, or a manifest such as `dev.jsonl.gz`. A single set gives
    one speaker in seven each to dev and test; with fewer speakers it is split by transcript.
    """
    root = Path(corpus_dir)
    parts = {split: _find_part(root, split) for split in SPLITS}
    if any(parts.values()):
        if absent := [split for split, part in parts.items() if part is None]:
            raise InputError(root, f"should hold train, dev and test, but has no {absent[0]}")
        return {s: utterance_cuts(read_cuts(p, allow_commands)) for s, p in parts.items() if p}
    utterances = list(utterance_cuts(read_cuts(root, allow_commands)))
    speakers = sorted({str(cut.supervisions[0].speaker) for cut in utterances}, key=stable_fraction)
    held_out = dict.fromkeys(speakers[::_FEWEST_SPEAKERS], "test")
    held_out |= dict.fromkeys(speakers[1::_FEWEST_SPEAKERS], "dev")
    cuts: dict[str, list[Cut]] = defaultdict(list)
    for cut in utterances:
        supervision = cut.supervisions[0]
        if len(speakers) >= _FEWEST_SPEAKERS:
            cuts[held_out.get(str(supervision.speaker), "train")].append(cut)
        else:
            cuts[split_of(supervision.text or cut.id)].append(cut)
    return cut_sets(root, cuts)


def _find_part(root: Path, split: str) -> Path | None:
    candidates = (root / f"{split}{suffix}" for suffix in ("", ".jsonl.gz", ".jsonl"))
    return next((path for path in candidates if path.exists()), None)
