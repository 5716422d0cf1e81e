"""Cutting a long recording and its text into pieces as long as utterances."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from lhotse.cut import Cut

from k2_prosody.aligner.aligner import was_spoken
from k2_prosody.aligner.text_check import TextCheck
from k2_prosody.aligner.word_search import check_size
from k2_prosody.decoding.anchors import match_long
from k2_prosody.decoding.preparation import frames_of
from k2_prosody.features.cut_features import load_features
from k2_prosody.lattice.segments import Segments
from k2_prosody.model_folder.model import Model
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.normalise import Token

__all__ = ["MAX_PIECE_FRAMES", "Piece", "cut_into_pieces"]

MAX_PIECE_FRAMES = 4000  # A recording of up to this length is one piece.
_MIN_PIECE_FRAMES = 800
_LONG_PAUSE_FRAMES = 1000  # A longer stretch without words gets pieces of its own.
_MARGIN_FRAMES = 100  # How much of such a stretch stays with the words beside it.


class Piece(NamedTuple):
    """A stretch of frames, and the range of the text's tokens that belongs to it."""

    start_frame: int
    end_frame: int
    first_token: int
    end_token: int
    untranscribed: list[tuple[int, int]] | None = None
    """In a long stretch with no spoken word, its speech, in frames of the whole recording. Alone,
    the stretch would be normalised by its own noise, which then looks like speech."""


def cut_into_pieces(
    model: Model, cut: Cut, tokens: Sequence[Token], hints: np.ndarray | None = None
) -> list[Piece]:
    """Align the whole text, and cut in the longest pauses that lie between well-matched tokens.

    The ``hints`` are those of ``match_long``.

    Returns:
        Pieces that tile both the frames and the tokens.

    Raises:
        ProsodyError: The audio is empty or cannot be read, or the text is too long to align.
    """
    if not (frames := frames_of(cut)):
        raise ProsodyError("the audio is empty")
    check_size(sum(len(token.words) for token in tokens), frames)
    if frames <= MAX_PIECE_FRAMES:
        return [Piece(0, frames, 0, len(tokens))]
    check, tokens, path = match_long(
        model, load_features(cut, model.config.features), tokens, hints
    )
    gap_start, gap_end, next_token, merit = _gaps(check, tokens, path)
    middle = (gap_start + gap_end) // 2

    pieces, start, first_token = [], 0, 0

    def add_speech_until(end: int, end_token: int) -> None:
        nonlocal start, first_token
        while end - start > MAX_PIECE_FRAMES:
            latest = min(start + MAX_PIECE_FRAMES, end - _MIN_PIECE_FRAMES)
            low, high = np.searchsorted(middle, [start + _MIN_PIECE_FRAMES, latest])
            if low == high:
                break
            gap = low + int(np.argmax(merit[low:high]))
            pieces.append(Piece(start, int(middle[gap]), first_token, int(next_token[gap])))
            start, first_token = int(middle[gap]), int(next_token[gap])
        if end > start:
            pieces.append(Piece(start, end, first_token, end_token))
            start, first_token = end, end_token

    for gap in np.flatnonzero(gap_end - gap_start > _LONG_PAUSE_FRAMES):
        end_token = int(next_token[gap])
        add_speech_until(int(gap_start[gap]) + _MARGIN_FRAMES * int(gap > 0), end_token)
        end = int(gap_end[gap]) - _MARGIN_FRAMES * int(gap < len(gap_end) - 1)
        speech = check.speech(start, end)
        edges = np.linspace(start, end, 2 + (end - start) // MAX_PIECE_FRAMES).astype(int).tolist()
        for low, high in pairwise(edges):
            pieces.append(Piece(low, high, first_token, end_token, speech))
            start, first_token, speech = high, end_token, []
    add_speech_until(len(check.scores), len(tokens))
    return pieces


def _gaps(check: TextCheck, tokens: Sequence[Token], path: Segments) -> tuple[np.ndarray, ...]:
    """The gaps before, between and after the tokens that were said.

    Returns:
        Each one's start and end frame, the next token that was said, and its merit as a place to
        cut. Unspoken tokens thus go with the spoken one before them.
    """
    is_spoken = was_spoken(path)
    start = np.append(0, path.end_frame[~path.is_filler][is_spoken])
    end = np.append(path.start_frame[~path.is_filler][is_spoken], len(check.scores))
    next_word = np.append(np.flatnonzero(is_spoken), len(is_spoken))
    is_doubtful = np.diff(next_word, prepend=-1) > 1
    for frame, _ in check.untranscribed(path):
        is_doubtful[np.searchsorted(start, frame, "right") - 1] = True
    word_counts = [*(len(token.words) for token in tokens), 1]
    next_token = np.repeat(np.arange(len(tokens) + 1), word_counts)[next_word]
    is_between = np.diff(next_token, prepend=-1) > 0
    gaps = start, end, next_token, np.where(is_doubtful, -1, end - start)
    return tuple(column[is_between] for column in gaps)
