"""``annotate``: a recording and its text, decoded as an N-best list of one."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from lhotse.cut import Cut
from tqdm import tqdm

from k2_prosody.aligner.foreign_text import foreign_text
from k2_prosody.corpora.audio_files import file_cut, text_file_of
from k2_prosody.decoding.best_path import best_result, seconds
from k2_prosody.decoding.description import Description
from k2_prosody.decoding.pieces import cut_into_pieces
from k2_prosody.decoding.preparation import Preparation
from k2_prosody.features.grid import FRAMES_PER_S
from k2_prosody.lattice.formats.nbest.lists import NbestList
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.system import System
from k2_prosody.output.annotation import Annotation
from k2_prosody.output.annotation_folder import Written, write_annotations
from k2_prosody.output.corpus_files import file_stem
from k2_prosody.output.result import Result
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.text.asides import without_asides
from k2_prosody.text.normalise import Token, spoken_tokens, without_colours, words_of
from k2_prosody.text.transcripts import cut_text, id_field
from k2_prosody.timed_text.given_text import GivenText
from k2_prosody.timed_text.intervals import Interval

__all__ = ["annotate", "annotate_cuts", "annotate_given", "check_kept"]

logger = logging.getLogger(__name__)


def annotate(
    audio: str | Path | Cut,
    text: str,
    model: str | Path | Model = "english",
    channel: int | str | None = None,
    track: int | None = None,
) -> Annotation:
    """Align a text with its recording, describe its prosody, and find where the two disagree.

    Args:
        audio: An audio or video file, or a Lhotse cut. It may be an hour long or more.
        text: A transcript or a recogniser's output, as written, with any punctuation and digits.
            It may also be the contents of an SRT or WebVTT file, or of Whisper's JSON, and may
            cover only a part of the recording.
        model: A model's folder, or ``"english"`` for the one that ships with the package.
        channel: Of a file with several: a number from 0, or ``"mix"``. By default, the first that
            is not silent.
        track: Of a file with several sound tracks: a number from 0. By default, the one that a
            player would play.

    Returns:
        Timed words with confidences, prominence, intonation and marks; syllables, phones, phrase
        breaks, F0 and problems. Its ``save`` method writes JSON, a TextGrid, a CTM file,
        subtitles, a table or a picture.

    Raises:
        ProsodyError: The audio or the model cannot be read, the text is too long to align, or the
            model cannot pronounce it.

    Example:
        >>> text = "He was not an ill-disposed young man. Thanks for watching."
        >>> annotation = annotate("docs/example/audio/austen2.flac", text)
        >>> [(problem.kind, problem.text) for problem in annotation.problems]
        [('unspoken', 'Thanks for watching.')]
    """
    model = model if isinstance(model, Model) else Model(model)
    cut = audio if isinstance(audio, Cut) else file_cut(audio, channel, track)
    return annotate_given(cut, GivenText.parse(text), model)


def annotate_given(cut: Cut, given: GivenText, model: Model) -> Annotation:
    """The work of :func:`annotate`, once the text has been read."""
    tokens, description = spoken_tokens(given.text, model.config.language), Description(cut, model)
    times_s, confidences = given.by_token()
    try:
        _check_language(cut.id, tokens, model)
        pieces = cut_into_pieces(model, cut, tokens, times_s * FRAMES_PER_S)
    except ProsodyError as error:
        raise ProsodyError(f"{cut.id}: {error}") from error
    for piece in tqdm(pieces, cut.id, leave=False, disable=len(pieces) < 5 or None):
        part, own = cut, tokens[piece.first_token : piece.end_token]
        if len(pieces) > 1:
            start_s, end_s = seconds(piece.start_frame), seconds(piece.end_frame)
            duration_s = None if piece is pieces[-1] else round(end_s - start_s, 2)
            part = cut.truncate(offset=start_s, duration=duration_s, preserve_id=True)
        preparation = Preparation(model, part)
        if piece.untranscribed is not None:
            description.add_wordless(preparation.features, without_asides(own), piece.untranscribed)
            continue
        transcript = NbestList.from_texts(cut.id, [" ".join(token.written for token in own)])
        scored = preparation.lattice({cut.id: transcript}.__getitem__, check=True)
        result = _as_sure_as(best_result(scored, System()), confidences[piece.first_token :])
        description.add(preparation, result, piece.start_frame)
    return description.annotation(given.text)


def _check_language(id: str, tokens: Sequence[Token], model: Model) -> None:
    problem = foreign_text(words_of(tokens), model.frame_source().aligner)
    if problem and problem.is_hopeless:
        raise ProsodyError(problem.message)
    if problem:
        logger.warning("%s: %s", id, problem.message)


def _as_sure_as(result: Result, confidences: np.ndarray) -> Result:
    """Take the geometric mean of each confidence and any probability that came with the text."""
    counts = [len(token.words) for token in result.tokens]
    words = list(result.words)
    for n, theirs in enumerate(np.repeat(confidences[: len(counts)], counts).tolist()):
        if not np.isnan(theirs):
            both = (theirs * (words[n].confidence or 0)) ** 0.5
            words[n] = replace(words[n], confidence=round(both, 3))
    return replace(result, words=tuple(words))


def annotate_cuts(
    cuts: Iterable[Cut],
    out_dir: Path,
    model: Model,
    suffixes: Sequence[str],
    left_out: LeftOut,
    transcripts: Mapping[str, Sequence[str]] | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Written:
    """Annotate each cut into a folder, as ``write_annotations`` and its ``options`` describe.

    A cut's text is that of its supervisions, unless ``transcripts`` gives the texts by cut or
    supervision id. A cut that has none goes to ``left_out``.
    """

    def with_texts() -> Iterator[tuple[Cut, GivenText]]:
        for cut in cuts:
            try:
                check_kept(text_file_of(cut), [out_dir / (file_stem(cut.id) + s) for s in suffixes])
                yield cut, _text_of(cut, transcripts)
            except ProsodyError as error:
                left_out.add(cut.id, error)

    return write_annotations(
        with_texts(), annotate_given, model, out_dir, suffixes, left_out, executor, **options
    )


def check_kept(text_file: Path | None, outputs: Iterable[Path]) -> None:
    """Raise if an output would take the place of the file that the text came from."""
    if text_file and any(path.exists() and path.samefile(text_file) for path in outputs):
        raise InputError(text_file, "holds the text, and would be overwritten; write elsewhere")


def _text_of(cut: Cut, transcripts: Mapping[str, Sequence[str]] | None) -> GivenText:
    if transcripts is not None:
        for name in (cut.id, id_field(cut.id), *(each.id for each in cut.supervisions[:1])):
            if name in transcripts:
                return GivenText.parse(" ".join(transcripts[name]))
        raise ProsodyError("the text file has no line that starts with its id")
    if path := text_file_of(cut):
        given = GivenText.read(path)
        if given.text.split() == (cut_text(cut) or "").split():  # Neither has been edited since.
            return given
    if parts := [each for each in cut.supervisions if each.text is not None]:
        parts.sort(key=lambda each: each.start)
        return GivenText(tuple(Interval(s.start, s.end, without_colours(s.text)) for s in parts))
    raise ProsodyError("it has no text: put a .txt or .srt file beside it, or give --text-file")
