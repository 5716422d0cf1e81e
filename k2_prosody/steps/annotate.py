"""``annotate``: a recording and its text, decoded as an N-best list of one."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path

from lhotse.cut import Cut
from tqdm import tqdm

from k2_prosody.corpora.cuts import file_cut
from k2_prosody.decoding.best_path import best_result, seconds
from k2_prosody.decoding.description import Description
from k2_prosody.decoding.pieces import cut_into_pieces
from k2_prosody.decoding.preparation import Preparation
from k2_prosody.lattice.formats.nbest.lists import NbestList
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.system import System
from k2_prosody.output.annotation import Annotation
from k2_prosody.output.annotation_folder import write_annotations
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.text.normalise import spoken_tokens
from k2_prosody.text.transcripts import cut_words, id_field

__all__ = ["annotate", "annotate_cuts"]


def annotate(
    audio: str | Path | Cut,
    text: str,
    model: str | Path | Model = "english",
    channel: int | str | None = None,
) -> Annotation:
    """Align a text with its recording, describe its prosody, and find where the two disagree.

    Args:
        audio: An audio or video file, or a Lhotse cut. It may be an hour long or more.
        text: A transcript or a recogniser's output, as written, with any punctuation and digits.
        model: A model's folder, or ``"english"`` for the one that ships with the package.
        channel: Of a file with several: a number from 0, or ``"mix"``. By default, the first that
            is not silent.

    Returns:
        Timed words with confidences, prominence, intonation and marks; syllables, phones, phrase
        breaks, F0 and problems. Its ``save`` method writes JSON, a TextGrid, a CTM file or a
        picture.

    Raises:
        ProsodyError: The audio or the model cannot be read, or the text is too long to align.

    Example:
        >>> text = "He was not an ill-disposed young man. Thanks for watching."
        >>> annotation = annotate("docs/example/audio/austen2.flac", text)
        >>> [(problem.kind, problem.text) for problem in annotation.problems]
        [('unspoken', 'Thanks for watching.')]
    """
    model = model if isinstance(model, Model) else Model(model)
    cut = audio if isinstance(audio, Cut) else file_cut(audio, channel)
    text = text.encode(errors="replace").decode()  # A shell can pass bytes that are no characters.
    tokens, description = spoken_tokens(text, model.config.language), Description(cut, model)
    try:
        pieces = cut_into_pieces(model, cut, tokens)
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
            description.add_wordless(preparation.features, own, piece.untranscribed)
            continue
        transcript = NbestList.from_texts(cut.id, [" ".join(token.written for token in own)])
        scored = preparation.lattice({cut.id: transcript}.__getitem__, check=True)
        description.add(preparation, best_result(scored, System()), piece.start_frame)
    return description.annotation(text)


def annotate_cuts(
    cuts: Iterable[Cut],
    out_dir: Path,
    model: Model,
    suffixes: Sequence[str],
    left_out: LeftOut,
    transcripts: Mapping[str, Sequence[str]] | None = None,
    executor: Executor | None = None,
) -> Counter[str]:
    """Annotate each cut into a folder, as ``write_annotations`` describes.

    A cut's text is that of its supervisions, unless ``transcripts`` gives the texts by cut or
    supervision id. A cut that has none goes to ``left_out``.
    """

    def with_texts() -> Iterator[tuple[Cut, str]]:
        for cut in cuts:
            try:
                yield cut, _text_of(cut, transcripts)
            except ProsodyError as error:
                left_out.add(cut.id, error)

    return write_annotations(with_texts(), annotate, model, out_dir, suffixes, left_out, executor)


def _text_of(cut: Cut, transcripts: Mapping[str, Sequence[str]] | None) -> str:
    if transcripts is not None:
        for name in (cut.id, id_field(cut.id), *(each.id for each in cut.supervisions[:1])):
            if name in transcripts:
                return " ".join(transcripts[name])
        raise ProsodyError("the text file has no line that starts with its id")
    if (words := cut_words(cut)) is not None:
        return " ".join(words)
    raise ProsodyError("it has no text: put a .txt or .lab file beside it, or give --text-file")
