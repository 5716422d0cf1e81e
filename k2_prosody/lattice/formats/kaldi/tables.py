"""Find and read the files that give a Kaldi lattice's numbers their meaning."""

import logging
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, TypeVar

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.lattice.formats.kaldi.transition_model import TransitionModel
from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.lattice.formats.streams import reading
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.textfile import excerpt, parse_number, read_text
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.symbols import read_symbols

__all__ = ["KaldiTables", "look_up_words", "read_table"]

_Table = TypeVar("_Table")

_LEXICONS = ("phones/align_lexicon.txt", "align_lexicon.txt", "lexicon.txt")
_NEEDED = {
    "words": "words.txt: give it with --words, or the lang or graph folder with --lang",
    "phones": "phones.txt: give the lang or graph folder with --lang",
    "lexicon": "phones/align_lexicon.txt: give the lang or graph folder with --lang",
    "model": "final.mdl: give it with --kaldi-model",
}

_log = logging.getLogger(__name__)


def look_up_words(
    ids: Iterable[int], table: Mapping[int, str], path: str | Path, utterance: str
) -> dict[int, str]:
    """The words of a lattice's labels, by id. ``path`` and ``utterance`` are for messages.

    Raises:
        InputError: If ``table`` cannot be the decoder's.
    """
    words = {}
    for id in ids:
        word = table.get(id)
        if word is None or (word[0] == "#" and word[1:].isdecimal()):
            found = "is not in this table" if word is None else f"is {excerpt(word)} here"
            raise InputError(
                path,
                f"word {id} of lattice {utterance} {found}; give the words.txt of the graph "
                "that the lattices were decoded with",
            )
        words[id] = word
    return words


class KaldiTables:
    """Each table is where ``options`` say, or else where Kaldi's scripts leave it."""

    def __init__(self, lattice_folder: Path, options: LatticeOptions) -> None:
        self.options = options
        if options.lang and not (Path(options.lang) / "words.txt").is_file():
            raise InputError(options.lang, "holds no words.txt, so it is not a Kaldi lang folder")
        given = [options.lang, options.words and Path(options.words).parent]
        lang_folders = [*(Path(folder) for folder in given if folder), lattice_folder]
        self.words_path = options.words or _find(lang_folders, "words.txt")
        self.phones_path = _find(lang_folders, "phones.txt")
        self.lexicon_path = _find(lang_folders, *_LEXICONS)
        self.model_path = options.kaldi_model or _find(
            [lattice_folder, lattice_folder.parent], "final.mdl"
        )
        model_folders = [Path(self.model_path).parent] if self.model_path else []
        self._factor_path = _find(
            model_folders or [lattice_folder, lattice_folder.parent], "frame_subsampling_factor"
        )

    @property
    def paths(self) -> list[Path]:
        """Every file that was given or found."""
        tables = self.words_path, self.phones_path, self.lexicon_path, self.model_path
        return [Path(path) for path in (*tables, self._factor_path) if path]

    @property
    def can_align(self) -> bool:
        """Whether the phones of transition ids and of words are both known."""
        return all((self.words_path, self.phones_path, self.lexicon_path, self.model_path))

    @property
    def words(self) -> dict[int, str]:
        return _needed("words", _read_words, self.words_path)

    @property
    def phones(self) -> dict[int, str]:
        return _needed("phones", read_symbols, self.phones_path)

    @property
    def lexicon(self) -> Lexicon:
        return _needed("lexicon", Lexicon.read_verbatim, self.lexicon_path)

    @property
    def model(self) -> TransitionModel:
        return _needed("model", TransitionModel.read, self.model_path)

    @cached_property
    def frames_per_id(self) -> float:
        """How many 10 ms frames a transition id lasts."""
        if self.options.frame_shift_s or not self._factor_path:
            return (self.options.frame_shift_s or FRAME_SHIFT_S) / FRAME_SHIFT_S
        factor = parse_number(
            read_text(self._factor_path).strip(), "the factor", self._factor_path, 1
        )
        if not 1 <= factor < 100:
            raise InputError(self._factor_path, f"{factor} is no subsampling factor")
        return factor


def read_table(reader: Callable[[Path], _Table], path: str | Path) -> _Table:
    """Read a file once in each process until it changes, so that its users pickle without it."""
    with reading(path):
        return _remembered(reader, Path(path).absolute(), Path(path).stat().st_mtime_ns)


@lru_cache(maxsize=8)
def _remembered(reader: Callable[[Path], Any], path: Path, modified_ns: int) -> Any:
    return reader(path)


def _needed(kind: str, reader: Callable[[Path], _Table], path: Path | None) -> _Table:
    if path is None:
        raise ProsodyError(f"This needs Kaldi's {_NEEDED[kind]}")
    return read_table(reader, path)


def _read_words(path: Path) -> dict[int, str]:
    table = read_symbols(path)
    if "#1" in table.values():
        _log.warning("%s holds #1, so it looks like a table of phones rather than of words", path)
    return table


def _find(folders: list[Path], *names: str) -> Path | None:
    paths = (folder / name for folder in folders for name in names)
    return next((path for path in paths if path.is_file()), None)
