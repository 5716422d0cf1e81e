"""Viterbi training of the GMM-HMM from a flat start."""

import heapq
import logging
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import binary_opening
from tqdm import tqdm

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.phone_table import STATES, PhoneTable, model_phones, states_of
from k2_prosody.features.cut_features import FeatureConfig, load_features
from k2_prosody.hmm.model.acoustic_model import AcousticModel
from k2_prosody.hmm.model.mixtures import Mixture, Mixtures
from k2_prosody.hmm.model.observations import observations
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.parallel import batches, ordered_map
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.transcripts import cut_words
from k2_prosody.text.words import is_filler

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = ["HmmConfig", "fit_hmm", "train_hmm"]

logger = logging.getLogger(__name__)

_EM_STEPS = 4
_MIN_SUBSET_FRAMES = 150_000
_SUBSET_FRAMES_PER_GAUSSIAN = 200
_MIN_PAUSE_FRAMES = 12


@dataclass(frozen=True)
class HmmConfig:
    """The size of the GMM-HMM, and how long it trains."""

    components: int = 32
    """The most Gaussians in a state."""
    frames_per_component: int = 50
    """A state with little data gets only one Gaussian for this many frames."""
    flat_iterations: int = 10
    """Realignments with one Gaussian a state."""
    iterations_per_split: int = 2
    """Realignments after each doubling of the mixtures."""
    variance_floor: float = 0.02
    """As a share of each dimension's variance over all frames."""
    max_hours: float = 6.0
    """A larger corpus is sampled down to this. Training holds about 60 MB an hour."""
    seed: int = 0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name != "seed" and not value > 0:
                raise ValueError(f"{name} must be above 0, not {value}")


@dataclass(frozen=True, eq=False)
class _Example:
    frames: np.ndarray
    words: list[str]
    """The transcript without its fillers."""


def train_hmm(
    cuts: Iterable["Cut"],
    lexicon: Lexicon,
    feature_config: FeatureConfig,
    config: HmmConfig | None = None,
    executor: Executor | None = None,
) -> AcousticModel:
    """Train the GMM-HMM from a flat start.

    Args:
        cuts: transcribed cuts. One whose audio cannot be read is skipped with a warning.
        lexicon: gives the model's phones, and the words' pronunciations.
        feature_config: the settings of the MFCCs.
        config: the model's size, and the rounds of training.
        executor: loads the cuts' features in parallel.

    Raises:
        ProsodyError: if no transcript fits its audio, or most words are not in the lexicon.
    """
    config = config or HmmConfig()
    load = partial(_load_batch, feature_config, lexicon)
    loaded = ordered_map(load, batches(_sample(cuts, config), 32), executor)
    return fit_hmm((utterance for batch in loaded for utterance in batch), lexicon, config)


def fit_hmm(
    utterances: Iterable[tuple[np.ndarray, Sequence[str]]], lexicon: Lexicon, config: HmmConfig
) -> AcousticModel:
    """Train on ``float32[T, C]`` observations with their words, which come in random order.

    All are held in memory. Each round aligns a subset that grows with the model, and the last round
    all of them.
    """
    table = PhoneTable(model_phones(lexicon), lexicon)
    examples = _usable(utterances, table)
    random = np.random.default_rng(config.seed)
    # Spreading phones evenly over an utterance is nearest the truth in the shortest ones.
    shortest = _subset(sorted(examples, key=lambda e: len(e.frames)), _MIN_SUBSET_FRAMES)
    overall = Mixture.of(np.concatenate([example.frames for example in shortest]), 1e-6)
    floor = config.variance_floor * overall.variance[0]
    mixtures = [overall] * (STATES * len(table.phones))
    model = None
    sizes = _schedule(config)
    for number, size in enumerate(tqdm(sizes, "HMM", unit="round", disable=None, leave=False)):
        wanted = max(_MIN_SUBSET_FRAMES, _SUBSET_FRAMES_PER_GAUSSIAN * size * len(mixtures))
        subset = shortest if number < config.flat_iterations // 2 else _subset(examples, wanted)
        subset = examples if number == len(sizes) - 1 else subset
        paths = [_realign(e, model, table) if model else _flat_start(e, table) for e in subset]
        states, frames = np.concatenate(paths), np.concatenate([e.frames for e in subset])
        counts = np.bincount(states, minlength=len(mixtures))[: len(mixtures)]
        groups = np.split(np.argsort(states, kind="stable"), np.cumsum(counts))
        for state in np.flatnonzero(counts >= 10):
            grown = min(size, counts[state] // config.frames_per_component)
            mixture = mixtures[state].split(grown, random)
            mixtures[state] = mixture.refitted(frames[groups[state]], _EM_STEPS, floor)
        model = AcousticModel(table.phones, Mixtures.stack(mixtures), _self_loops(states, counts))
    if unseen := [p for p, n in zip(table.phones, counts[::STATES]) if n == 0]:
        logger.warning("No training speech has the phones %s", " ".join(unseen))
    assert model is not None
    return model


def _sample(cuts: Iterable["Cut"], config: HmmConfig) -> list["Cut"]:
    """Up to ``max_hours`` of the transcribed cuts, shuffled by a hash of their ids."""
    heap: list[tuple[int, int, Cut]] = []
    seconds, untranscribed = 0.0, 0
    for index, cut in enumerate(cuts):
        if cut_words(cut) is None:
            untranscribed += 1
            continue
        heapq.heappush(heap, (zlib.crc32(f"{config.seed} {cut.id}".encode()), index, cut))
        seconds += cut.duration
        while seconds > 3600 * config.max_hours and len(heap) > 1:
            seconds -= heapq.heappop(heap)[2].duration
    if untranscribed:
        logger.warning("%d cuts have no transcript, and do not train the HMM", untranscribed)
    return [cut for _, _, cut in sorted(heap)]


def _load_batch(
    config: FeatureConfig, lexicon: Lexicon, cuts: list["Cut"]
) -> list[tuple[np.ndarray, list[str]]]:
    loaded = []
    for cut in cuts:
        try:
            frames = observations(load_features(cut, config))
        except InputError as error:
            logger.warning("%s does not train the HMM: %s", cut.id, error)
            continue
        loaded.append((frames, cut_words(cut, lexicon=lexicon) or []))
    return loaded


def _usable(
    utterances: Iterable[tuple[np.ndarray, Sequence[str]]], table: PhoneTable
) -> list[_Example]:
    every = [_Example(frames, [w for w in text if not is_filler(w)]) for frames, text in utterances]
    examples = [each for each in every if len(each.frames) >= table.min_frames(each.words)]
    if too_short := len(every) - len(examples):
        logger.warning("%d cuts are too short for their words, and do not train the HMM", too_short)
    words = Counter(word for example in examples for word in example.words)
    if not words:
        raise ProsodyError("The HMM cannot be trained: no cut has a transcript that fits its audio")
    missing = Counter({word: count for word, count in words.items() if not table.variants(word)})
    share = f"{missing.total()} of {words.total()} training words are not in the lexicon"
    commonest = ", ".join(word for word, _ in missing.most_common(5))
    if 2 * missing.total() > words.total():
        raise ProsodyError(
            f"The HMM cannot be trained: {share} ({commonest}); "
            "check the lexicon's language, and that the text has no punctuation"
        )
    if missing:
        logger.info("%s (commonest: %s)", share, commonest)
    return examples


def _schedule(config: HmmConfig) -> list[int]:
    """The most components that a state may have after each round."""
    sizes = [1] * (1 + config.flat_iterations)
    while sizes[-1] < config.components:
        sizes += [min(2 * sizes[-1], config.components)] * config.iterations_per_split
    return sizes


def _subset(examples: list[_Example], frames: int) -> list[_Example]:
    total = np.cumsum([len(example.frames) for example in examples])
    return examples[: np.searchsorted(total, frames) + 1]


def _flat_start(example: _Example, table: PhoneTable) -> np.ndarray:
    """States for ``[T]`` frames: silence in long quiet stretches, the phones evenly elsewhere."""
    unknown = np.full(5, len(table.phones))
    phones = [v[0].phones[:, 0] if (v := table.variants(w)) else unknown for w in example.words]
    spoken = states_of(np.concatenate(phones or [np.zeros(1, np.int32)]))
    energy = example.frames[:, 0]
    low, high = np.percentile(energy, [5, 95])
    quiet = energy < low + 0.3 * (high - low)
    quiet = binary_opening(quiet, np.ones(_MIN_PAUSE_FRAMES, bool), border_value=1)
    states = np.empty(len(energy), np.int32)
    for run in np.split(np.arange(len(quiet)), np.flatnonzero(np.diff(quiet)) + 1):
        states[run] = np.arange(len(run)) * STATES // len(run)
    loud = np.flatnonzero(~quiet)
    states[loud] = spoken[np.arange(len(loud)) * len(spoken) // max(len(loud), 1)]
    return states


def _realign(example: _Example, model: AcousticModel, table: PhoneTable) -> np.ndarray:
    """States for ``[T]`` frames. One past the model's last stands for a missing word."""
    log_likelihoods = model.mixtures.log_likelihoods(example.frames)
    states = Aligner(model, table.lexicon, table).frame_states(log_likelihoods, example.words)
    return np.where(states < 0, len(model.self_loop), states)


def _self_loops(states: np.ndarray, counts: np.ndarray) -> np.ndarray:
    visits = np.bincount(states[np.diff(states, prepend=-1) != 0], minlength=len(counts))
    return 1 - (visits[: len(counts)] + 2) / (counts + 5)
