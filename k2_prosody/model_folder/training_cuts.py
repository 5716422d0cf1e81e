"""Which of a user's cuts are trained on, and with which words."""

import logging
from collections.abc import Iterable, Iterator

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.cuts import utterance_cuts
from k2_prosody.features.perturbation import is_speed_perturbed
from k2_prosody.model_folder.config import ModelConfig
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.transcripts import cut_words, with_spoken_text

__all__ = ["training_cuts"]

logger = logging.getLogger(__name__)


def training_cuts(
    cuts: Iterable[Cut], lexicon: Lexicon, config: ModelConfig, left_out: LeftOut | None = None
) -> CutSet:
    """One cut for each utterance, read lazily if ``cuts`` is.

    Args:
        cuts: As the user gave them.
        lexicon: Its words stay as they are written. Other text is turned into spoken words.
        config: Says whether speed-perturbed cuts are kept.
        left_out: Collects the entries that cannot be used.
    """
    utterances = utterance_cuts(cuts, left_out)
    perturbed = [is_speed_perturbed(cut) for cut in utterances]
    if config.keep_speed_perturbed or not any(perturbed):
        return CutSet(_Spoken(utterances, lexicon, [False] * len(perturbed)))
    hint = "The setting `keep_speed_perturbed: true` keeps them."
    if all(perturbed):
        raise ProsodyError(f"Every cut is speed-perturbed, which shifts F0 and durations. {hint}")
    logger.warning(
        "Left out %d speed-perturbed cuts of %d, as their F0 and durations are shifted. %s",
        sum(perturbed),
        len(perturbed),
        hint,
    )
    return CutSet(_Spoken(utterances, lexicon, perturbed))


class _Spoken:
    def __init__(self, cuts: CutSet, lexicon: Lexicon, is_skipped: list[bool]) -> None:
        self._cuts, self._lexicon, self._is_skipped = cuts, lexicon, is_skipped

    def __iter__(self) -> Iterator[Cut]:
        for cut, is_skipped in zip(self._cuts, self._is_skipped):
            if not is_skipped:
                yield self._with_spoken_text(cut)

    def __len__(self) -> int:
        return self._is_skipped.count(False)

    def _with_spoken_text(self, cut: Cut) -> Cut:
        words = cut_words(cut, lexicon=self._lexicon)
        if words is None or words == cut_words(cut):
            return cut
        return cut.map_supervisions(lambda each: with_spoken_text(each, words))
