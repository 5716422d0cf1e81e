"""The one aligner: word times for any word graph, and phone times inside words."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.aligner.lattice_alignment import with_aligned_times
from k2_prosody.aligner.phone_table import STATES, PhoneTable, Variant
from k2_prosody.aligner.search_steps import WordGraph
from k2_prosody.aligner.viterbi import Chains, Skips, align_spans
from k2_prosody.aligner.word_search import Boundaries, SearchCosts, search_words
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.ragged import join
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.reading_graph import ReadingGraph
from k2_prosody.text.words import SILENCE, filler_test, is_filler

__all__ = ["Aligner", "PhoneModel", "was_spoken", "with_pauses"]

_LAST_RESORT = 1e4  # The cost of giving a roughly timed word no frames, where it has no room.


class PhoneModel(Protocol):
    """What the aligner needs of an acoustic model: ``P`` phones of three states each."""

    @property
    def phones(self) -> tuple[str, ...]:
        """Their names, with silence first."""

    @property
    def self_loop(self) -> np.ndarray:
        """``float64[3P]``: the probability of staying in each state."""

    @property
    def digest(self) -> str:
        """Changes with any parameter, which tells when stored alignments are stale."""

    def log_likelihoods(self, features: CutFeatures) -> np.ndarray:
        """``float32[T, 3P]``: the score of each frame of a cut under each state."""


class Aligner:
    """Aligns words with frame scores: by default, those that ``model.log_likelihoods`` gives.

    Args:
        model: the HMM, which names the phones.
        lexicon: the words' pronunciations.
        table: for another model's frame scores, a table that maps phones to its columns.
        self_loop: ``float64[columns]``, that model's probability of staying in each state.
        costs: of pauses, and of speech that the words leave out.

    Example:
        >>> from k2_prosody.hmm.model.acoustic_model import AcousticModel
        >>> from k2_prosody.hmm.model.mixtures import Mixture, Mixtures
        >>> densities = Mixtures.stack([Mixture.of(np.eye(39), 0.1)] * 6)
        >>> model = AcousticModel(("SIL", "OW"), densities, self_loop=np.full(6, 0.5))
        >>> scores = 10 * np.eye(6)[[0, 1, 2, 3, 4, 4, 5]]  # silence's three states, then OW's
        >>> aligner = Aligner(model, Lexicon({"oh": [["OW1"]]}))
        >>> alignment = aligner.align_transcript(scores, ["oh"])
        >>> alignment.segments.end_frame.tolist(), alignment.state_frames.tolist()
        ([3, 7], [[1, 2, 1]])
    """

    def __init__(
        self,
        model: PhoneModel,
        lexicon: Lexicon,
        table: PhoneTable | None = None,
        self_loop: np.ndarray | None = None,
        costs: SearchCosts | None = None,
    ) -> None:
        self.model, self.lexicon, self.costs = model, lexicon, costs or SearchCosts()
        self.table = table or PhoneTable(model.phones, lexicon)
        self.self_loop = model.self_loop if self_loop is None else self_loop

    def with_costs(self, costs: SearchCosts) -> "Aligner":
        """The same aligner with other costs."""
        return Aligner(self.model, self.lexicon, self.table, self.self_loop, costs)

    def missing(self, words: Sequence[str]) -> list[str]:
        """Those of ``words``, fillers aside, that the lexicon does not list in the model's phones.

        They include the words whose pronunciation is guessed from their letters.
        """
        spoken = filterfalse(filler_test(), words)
        return [w for w in spoken if w not in self.lexicon or not self.table.variants(w)]

    def align_lattice(self, log_likelihoods: np.ndarray, lattice: WordLattice) -> WordLattice:
        """Give every path of a lattice, such as an N-best list, its true word times and pauses.

        Speech that a path leaves out becomes a pause. A path of an untimed lattice is left out if
        it has under three frames for each phone. Words with rough times move by up to half a
        second, and all their paths are kept. A lattice that has true times is returned as it is.

        Args:
            log_likelihoods: ``float32[T, states]``.
            lattice: its ``timed`` and ``rough_times`` say what its frames are worth.

        Returns:
            A lattice whose paths tile the ``T`` frames, with the same word sequences and the same
            best scores. A word keeps its ``origin``, and takes on the scores of the pauses and
            epsilons after it. The lattice is empty if no path fits.

        Raises:
            ProsodyError: past the limit of :func:`~k2_prosody.aligner.word_search.check_size`.
        """
        if not lattice.num_arcs or (lattice.timed and not lattice.rough_times):
            return lattice
        costs = self.costs
        if lattice.timed:
            costs = replace(costs, unspoken_word=min(costs.unspoken_word, _LAST_RESORT))
        search = partial(self._search, self._checked(log_likelihoods), costs)
        return with_aligned_times(lattice, search)

    def align_readings(
        self, log_likelihoods: np.ndarray, readings: ReadingGraph
    ) -> tuple[np.ndarray, Segments]:
        """Find the way of saying a text that fits the audio best.

        Args:
            log_likelihoods: ``float32[T, states]``.
            readings: the text.

        Returns:
            The arcs of that path in order, and its words and pauses, which tile the ``T`` frames.
            Where the costs let a word go unspoken, its segment has no length.

        Raises:
            ProsodyError: if no path fits, or there are too many words.
        """
        count, no_times = len(readings.words), np.empty(0, np.int64)
        # Arc a is word a + 1 of the search, which has one word more at each end.
        right, left = join(
            np.append(readings.source, readings.last_state), np.append(0, readings.target)
        )
        order = np.lexsort((left, right))
        spellings, kind = np.unique(np.array(readings.words, object), return_inverse=True)
        graph = WordGraph(
            np.pad(kind, 1).astype(np.int64),
            left[order].astype(np.int64),
            right[order].astype(np.int64) + 1,
            no_times,
            no_times,
            np.pad(readings.opens_other, 1),
            best_only=True,
        )
        kinds = Segments.from_words(spellings.tolist(), *np.zeros((2, len(spellings))))
        met = self._search(self._checked(log_likelihoods), self.costs, graph, kinds)
        if not len(met.pair) or graph.left[met.pair[-1]] or graph.right[met.pair[0]] <= count:
            raise ProsodyError("the transcript does not fit the audio")
        arcs = graph.left[met.pair[-2::-1]] - 1
        edges = np.column_stack([met.left_end, met.right_start])[::-1].ravel()
        words = [readings.words[arc] for arc in arcs.tolist()]
        return arcs, with_pauses(words, edges[1:-1:2], edges[2::2], len(log_likelihoods))

    def align_words(
        self, log_likelihoods: np.ndarray, words: Sequence[str], costs: SearchCosts
    ) -> Segments:
        """The path of :meth:`align_readings` for words that have one reading, at these costs."""
        readings = ReadingGraph.of_words(words)
        return self.with_costs(costs).align_readings(log_likelihoods, readings)[1]

    def align_transcript(self, log_likelihoods: np.ndarray, words: Sequence[str]) -> Alignment:
        """Align one word sequence that is trusted to be complete, so that pauses are silence.

        Args:
            log_likelihoods: ``float32[T, states]``.
            words: the transcript. Its fillers are ignored.

        Returns:
            Segments that tile the cut: each word in its best pronunciation, and the pauses. A word
            with no pronunciation gets a span but no phones.

        Raises:
            ProsodyError: if the words cannot fit.
        """
        log_likelihoods = self._checked(log_likelihoods)
        return self.align_segments(log_likelihoods, self._transcript_times(log_likelihoods, words))

    def frame_states(self, log_likelihoods: np.ndarray, words: Sequence[str]) -> np.ndarray:
        """The path of :meth:`align_transcript`, frame by frame, for training.

        Args:
            log_likelihoods: ``float32[T, states]``.
            words: the transcript.

        Returns:
            ``int32[T]``: each frame's state, or -1 inside a word with no pronunciation.
        """
        log_likelihoods = self._checked(log_likelihoods)
        segments = self._transcript_times(log_likelihoods, words)
        _, chains, first, end = self._chains(segments)
        for pause in np.unique(first[segments.is_filler]):
            chains.leave[chains.offsets[pause + 1] - 1] -= self.costs.pause
        frames = segments.start_frame, segments.end_frame
        return align_spans(log_likelihoods, chains, first, end, *frames, Skips())[3]

    def align_segments(self, log_likelihoods: np.ndarray, segments: Segments) -> Alignment:
        """Align each segment between its own frames; those past the audio's end are left off.

        Args:
            log_likelihoods: ``float32[T, states]``.
            segments: timed words. A filler is scored as silence.

        Returns:
            Their scores and phones. Where a segment's pronunciation is -1 or not in the lexicon,
            the best one is chosen, and the result's segments name it.
        """
        log_likelihoods = self._checked(log_likelihoods)
        variants, chains, first, end = self._chains(segments)
        rows = np.concatenate([variant.phones for variant in variants])
        offsets = chains.offsets // STATES
        number = np.array([variant.number for variant in variants])
        start_frame = segments.start_frame.clip(0, len(log_likelihoods))
        end_frame = segments.end_frame.clip(start_frame, len(log_likelihoods))
        score, chosen, state_frames, _ = align_spans(
            log_likelihoods, chains, first, end, start_frame, end_frame, Skips()
        )
        score[segments.is_filler & (chosen < 0)] = 0.0

        sizes = np.where(chosen >= 0, np.diff(offsets)[chosen], 0)
        state_frames = state_frames[np.repeat(~segments.is_filler, sizes)]
        sizes[segments.is_filler] = 0
        phone_offsets = np.append(0, np.cumsum(sizes))
        owner = np.repeat(np.arange(len(segments)), sizes)
        rows = rows[np.arange(len(owner)) + (offsets[chosen] - phone_offsets[:-1])[owner]]
        elapsed = np.append(0, np.cumsum(state_frames.sum(axis=1)))
        pronunciation = np.where(sizes > 0, number[chosen], segments.pronunciation)
        if (pronunciation != segments.pronunciation).any():
            segments = replace(segments, pronunciation=pronunciation)
        return Alignment(
            segments,
            score,
            phone_offsets.astype(np.int32),
            rows[:, 0].copy(),
            (elapsed[:-1] + (start_frame - elapsed[phone_offsets[:-1]])[owner]).astype(np.int32),
            state_frames,
            rows[:, 1].astype(np.int8),
            rows[:, 2].copy(),
            rows[:, 3].astype(bool),
        )

    def _transcript_times(self, log_likelihoods: np.ndarray, words: Sequence[str]) -> Segments:
        spoken = [word for word in words if not is_filler(word)]
        if len(log_likelihoods) < (needed := self.table.min_frames(spoken)):
            raise ProsodyError(
                f"the transcript needs {needed} frames, "
                f"and the audio has only {len(log_likelihoods)}"
            )
        trusting = replace(self.costs, untranscribed=np.inf, unspoken_word=np.inf)
        return self.align_words(log_likelihoods, spoken, trusting)

    def _search(
        self, log_likelihoods: np.ndarray, costs: SearchCosts, graph: WordGraph, kinds: Segments
    ) -> Boundaries:
        pronunciations = []
        for word, number in zip(kinds.word.tolist(), kinds.pronunciation.tolist()):
            spelling = kinds.vocabulary[word]
            variants = () if is_filler(spelling) else self.table.variants(spelling)
            named = [variant.states for variant in variants if variant.number == number]
            pronunciations.append(named or [variant.states for variant in variants])
        silence = self.table.pause.states
        return search_words(log_likelihoods, graph, pronunciations, silence, self.self_loop, costs)

    def _chains(self, segments: Segments) -> tuple[list[Variant], Chains, np.ndarray, np.ndarray]:
        """The vocabulary's pronunciations, their chains, and the range open to each segment."""
        is_pause, pause = filler_test(), (self.table.pause,)
        choices = [pause if is_pause(w) else self.table.variants(w) for w in segments.vocabulary]
        variants = [self.table.pause, *(variant for options in choices for variant in options)]
        number = np.array([variant.number for variant in variants])
        bounds = np.cumsum([1, *map(len, choices)])
        first, end = _narrowed(bounds[segments.word], bounds[segments.word + 1], number, segments)
        return variants, Chains.of([v.states for v in variants], self.self_loop), first, end

    def _checked(self, log_likelihoods: np.ndarray) -> np.ndarray:
        states = len(self.self_loop)
        if log_likelihoods.shape[1:] != (states,):
            raise ProsodyError(
                f"Expected log-likelihoods of shape (frames, {states}), not {log_likelihoods.shape}"
            )
        return np.ascontiguousarray(log_likelihoods, np.float32)


def with_pauses(
    words: Sequence[str], start_frame: ArrayLike, end_frame: ArrayLike, num_frames: int
) -> Segments:
    """Words in spoken order, with a pause in each gap, so that they tile ``num_frames``.

    >>> path = with_pauses(["oh", "no"], [5, 20], [20, 32], 40)
    >>> path.end_frame.tolist(), path.is_pause.tolist()
    ([5, 20, 32, 40], [True, False, False, True])
    """
    edges = np.concatenate([[0], np.column_stack([start_frame, end_frame]).ravel(), [num_frames]])
    labels = [label for word in words for label in (SILENCE, word)] + [SILENCE]
    is_kept = np.diff(edges) > 0
    is_kept[1::2] = True
    kept = np.flatnonzero(is_kept)
    return Segments.from_words([labels[i] for i in kept], edges[kept], edges[kept + 1])


def was_spoken(path: Segments) -> np.ndarray:
    """``bool[words]``: which words of a path take any time."""
    return path.frames[~path.is_filler] > 0


def _narrowed(
    first: np.ndarray, end: np.ndarray, number: np.ndarray, segments: Segments
) -> tuple[np.ndarray, np.ndarray]:
    """Cut each range of variants down to the one that its segment names, if that is in it."""
    named = np.full(len(first), -1)
    for step in range(int((end - first).max(initial=0))):
        variant = np.minimum(first + step, len(number) - 1)
        named = np.where(
            (first + step < end) & (number[variant] == segments.pronunciation), variant, named
        )
    return np.where(named >= 0, named, first), np.where(named >= 0, named + 1, end)
