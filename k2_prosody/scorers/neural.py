"""A neural density of duration, energy, voicing and F0, scored as a likelihood ratio."""

from collections import Counter
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

import numpy as np
import torch

from k2_prosody.scorers import prosodic_units
from k2_prosody.scorers.density import (
    Density,
    Examples,
    FrozenDensity,
    bin_edges,
    to_bins,
    train_density,
)
from k2_prosody.scorers.pause_context import pause_context_fsa, pause_contexts
from k2_prosody.scorers.prosodic_units import MEASURED, Contours, ProsodicUnits
from k2_prosody.scorers.protocol import ScoreFsa, Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer
from k2_prosody.scorers.speaking_rate import log_stretch, mean_log_frames
from k2_prosody.scorers.word_tables import WordIndex
from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.support.ragged import join
from k2_prosody.text.words import fold

_FORMAT = ("neural prosody scorer", 1)
_LOG_FRAMES_KEY = "usual"  # The stored name of the phones' mean log lengths.
_COLUMNS = {
    f"{unit}_{quantity}": (unit, np.array(measured) == quantity)
    for unit, measured in MEASURED.items()
    for quantity in dict.fromkeys(measured)
}
_BACKGROUND_WIDTH = 32
_PHRASE_FRAMES = 400  # distances from a pause are told apart up to this


@dataclass(frozen=True)
class NeuralConfig:
    """The settings of the ``neural`` scorer."""

    width: int = 128
    """Of the hidden layers."""
    epochs: int = 10
    min_word_count: int = 20
    """Words seen this often are part of the context, beside their phones."""
    max_cuts: int = 10000
    """Training keeps the measurements of at most this many cuts, evenly spread."""
    seed: int = 0


@dataclass(frozen=True, eq=False)
class _NetworkInputs:
    """One kind of unit, repeated for each pause context of its word."""

    measurements: np.ndarray
    """``[units, J]``."""
    shared: np.ndarray
    """``[units, X]``: conditions that do not depend on the hypothesis, for both models."""
    unit: np.ndarray
    """``[rows]``: the unit that each row repeats."""
    owner: np.ndarray
    """``[rows]``: the word in its pause context, or the pause, that the row's score goes to."""
    categories: np.ndarray
    """``[rows, C]``: the context."""
    sizes: list[int]
    """The number of classes of each category."""


@dataclass(frozen=True, eq=False)
class _InputMaker:
    """Gives the networks' inputs for each kind of unit of an utterance."""

    words: WordIndex
    log_frames: np.ndarray

    def __call__(
        self, utterance: Utterance, contexts: tuple[np.ndarray, ...] | None = None
    ) -> dict[str, _NetworkInputs]:
        """Without ``contexts`` this is training, where words are also examples of no pause."""
        alignment, segments = utterance.alignment, utterance.segments
        contours = Contours(utterance.features)
        stretch = log_stretch(alignment, utterance.path, self.log_frames)
        as_pause = segments.frames > 0 if contexts is None else segments.is_pause
        segment, before, after = contexts or pause_contexts(utterance)
        # The networks know a rare word as 0, and the frequent ones from 1 on.
        word = (self.words.of_segments(segments)[segment] + 1) % len(self.words)
        word_context = [(word, len(self.words)), (2 * before + after, 4)]

        def rows(
            units: ProsodicUnits,
            unit: np.ndarray,
            owner: np.ndarray,
            owner_context: list,
            *conditions: np.ndarray,
        ) -> _NetworkInputs:
            # The constants here and below only bring each number near to zero mean and unit size.
            constants = [
                np.full(len(units.segment), x) for x in (5 * stretch, contours.floor_db / 15 + 2)
            ]
            context = [(values[owner], size) for values, size in owner_context]
            context += [(values[unit], size) for values, size in units.categories]
            return _NetworkInputs(
                units.measurements.astype(np.float32),
                np.column_stack([*constants, *conditions]).astype(np.float32),
                unit,
                owner,
                np.column_stack([values for values, _ in context]).astype(np.int32),
                [size for _, size in context],
            )

        inputs = {}
        for name, measure in (
            ("phone", prosodic_units.phones),
            ("syllable", prosodic_units.syllables),
        ):
            units = measure(alignment, contours, len(utterance.aligner.model.phones))
            owner, unit = join(segment, units.segment)
            inputs[name] = rows(units, unit, owner, word_context, *_phrase_place(utterance, units))
        units = prosodic_units.pauses(segments, contours, np.flatnonzero(as_pause))
        each = np.arange(len(units.segment))
        inputs["pause"] = rows(units, each, each, [], np.log(segments.frames[as_pause]) - 3)
        return inputs


def _phrase_place(utterance: Utterance, units: ProsodicUnits) -> list[np.ndarray]:
    """How far each unit is from the first pass's pauses before and after it."""
    segments = utterance.segments
    pauses = utterance.path[segments.is_pause[utterance.path]]
    starts = np.append(np.sort(segments.start_frame[pauses]), utterance.features.num_frames + 1)
    ends = np.append(0, np.sort(segments.end_frame[pauses]))
    middle = (units.start_frame + units.end_frame) // 2
    since = middle - ends[np.searchsorted(ends, middle, "right") - 1]
    until = starts[np.searchsorted(starts, middle)] - middle
    # Close to a pause the distance would give away the unit's own length, so it is not told.
    return [np.log(np.clip(frames, 40, _PHRASE_FRAMES)) - 4.5 for frames in (since, until)]


def _networks(sizes: list[int], numbers: int, unit: str, width: int) -> torch.nn.ModuleList:
    """The model in context, and the context-free one."""
    shape = numbers, len(MEASURED[unit])
    return torch.nn.ModuleList(
        [Density(sizes, *shape, width), Density([], *shape, _BACKGROUND_WIDTH)]
    )


def _examples(rows: _NetworkInputs, edges: np.ndarray) -> tuple[Examples, Examples]:
    bins = to_bins(rows.measurements, edges)
    return (
        Examples(rows.categories, rows.shared[rows.unit], bins[rows.unit]),
        Examples(np.empty((len(bins), 0), np.int32), rows.shared, bins),
    )


@register_scorer
@dataclass(frozen=True, eq=False)
class NeuralScorer(Scorer):
    """log p(measurements | context) - log p(measurements), for phones, syllables and pauses.

    The context is the phones around, lexical stress, the place in syllable and word, a frequent
    word's identity, and the pauses next to the word. Both models know the speaking rate, the
    noise floor and the place in the phrase. The chain rule splits the ratio into columns:
    duration first, then each contour given what came before it.
    """

    name = "neural"
    columns = dict.fromkeys(_COLUMNS, "prosody")
    Config = NeuralConfig

    make_inputs: _InputMaker
    networks: dict[str, list[FrozenDensity]]
    edges: dict[str, np.ndarray]

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: NeuralConfig, folder: Path) -> None:
        corpus = corpus.thinned(config.max_cuts)
        alignments = list(corpus.map(attrgetter("alignment")))
        counts = Counter(fold(word) for each in alignments for word in each.segments.words())
        words = sorted(word for word, count in counts.items() if count >= config.min_word_count)
        log_frames = mean_log_frames(alignments, len(corpus.aligner.model.phones))
        make_inputs = _InputMaker(WordIndex(words), log_frames)
        inputs = list(corpus.map(make_inputs))
        arrays, shapes = {_LOG_FRAMES_KEY: log_frames}, {}
        for unit in MEASURED:
            parts = [each[unit] for each in inputs]
            measurements = np.concatenate([part.measurements for part in parts])
            each = np.arange(len(measurements))
            shared = np.concatenate([part.shared for part in parts])
            categories = np.concatenate([part.categories for part in parts])
            rows = _NetworkInputs(measurements, shared, each, each, categories, parts[0].sizes)
            arrays[f"{unit}.edges"] = bin_edges(measurements)
            in_context, context_free = _examples(rows, arrays[f"{unit}.edges"])
            shapes[unit] = rows.sizes, shared.shape[1]
            with torch.random.fork_rng(devices=[]), torch.enable_grad():
                torch.manual_seed(config.seed)
                networks = _networks(*shapes[unit], unit, config.width)
                train_density(networks[0], in_context, config.epochs, 0.3 * (unit != "pause"))
                train_density(networks[1], context_free, max(config.epochs // 2, 1), 0.0)
            arrays |= {f"{unit}.{k}": value.numpy() for k, value in networks.state_dict().items()}
        save_arrays(folder / "networks.npz", *_FORMAT, {"words": words, "shapes": shapes}, arrays)

    @classmethod
    def load(cls, folder: Path, config: NeuralConfig) -> "NeuralScorer":
        meta, arrays = load_arrays(folder / "networks.npz", *_FORMAT)
        make_inputs = _InputMaker(WordIndex(meta["words"]), arrays.pop(_LOG_FRAMES_KEY))
        edges = {unit: arrays.pop(f"{unit}.edges") for unit in MEASURED}
        with torch.random.fork_rng(devices=[]):
            networks = torch.nn.ModuleDict()
            for unit, (sizes, numbers) in meta["shapes"].items():
                networks[unit] = _networks(sizes, numbers, unit, config.width)
        networks.load_state_dict({name: torch.from_numpy(value) for name, value in arrays.items()})
        frozen = {unit: [FrozenDensity(each) for each in pair] for unit, pair in networks.items()}
        return cls(make_inputs, frozen, edges)

    def score(self, utterance: Utterance) -> ScoreFsa:
        contexts = pause_contexts(utterance)
        words = np.zeros((len(contexts[0]), len(_COLUMNS)), np.float32)
        pauses = np.zeros((utterance.segments.is_pause.sum(), len(_COLUMNS)), np.float32)
        for unit, rows in self.make_inputs(utterance, contexts).items():
            if not len(rows.unit):
                continue
            pairs = zip(self.networks[unit], _examples(rows, self.edges[unit]))
            in_context, context_free = (network(examples) for network, examples in pairs)
            ratios = in_context - context_free[rows.unit]
            scores = pauses if unit == "pause" else words
            for column, (kind, chosen) in enumerate(_COLUMNS.values()):
                if kind == unit:
                    scores[:, column] = np.bincount(rows.owner, ratios @ chosen, len(scores))
        words[utterance.alignment.is_unaligned[contexts[0]]] = np.nan
        return pause_context_fsa(utterance, contexts, words, pauses)
