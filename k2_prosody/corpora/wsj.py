"""The Wall Street Journal corpora, WSJ0 (LDC93S6) and WSJ1 (LDC94S13)."""

from __future__ import annotations

import functools
import re
from collections import defaultdict
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.recordings import read_recordings
from k2_prosody.corpora.utterances import (
    corpus_folder,
    cut_sets,
    find_files,
    report_left_out,
    utterance_cut,
)
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.textfile import read_lines
from k2_prosody.text.words import fold

__all__ = ["prepare_wsj"]

_SI84, _WSJ1_TRAIN = "indices/train/tr_s_wv1.ndx", "indices/si_tr_s.ndx"
_INDEXES = {
    "si84": [_SI84],
    "si284": [_SI84, _WSJ1_TRAIN],
    "dev93": ["indices/h1_p0.ndx"],
    "nov92": ["indices/test/nvp/si_et_20.ndx"],
    "nov92_5k": ["indices/test/nvp/si_et_05.ndx"],
}
# dev92 is taken from its folders. `c` after the speaker marks read text with no spoken punctuation.
_DEV92 = re.compile(r"wsj0/si_dt_(20|05)/.../...c....")
_NOT_IN_SI84 = "wsj0/si_tr_s/401/"
_MOST_MISSING_FILES = 10  # More than these are a missing disc, and another task.
_DOT_LINE = re.compile(r"(.*)\((\w{8})\)")


def prepare_wsj(
    corpus_dir: str | Path,
    work_dir: str | Path | None = None,
    train: str | None = None,
    dev: str = "dev92",
    test: str = "nov92",
) -> dict[str, CutSet]:
    """Cuts from the disc folders (`11-13.1/`, ...) or from merged `wsj0/` and `wsj1/` folders.

    The sets are `si84`, `si284`, `dev92` (20k and 5k together), `dev93`, `nov92` (20k) and
    `nov92_5k`. The defaults are those of Seppi et al. (2011), with `si84` where WSJ1 is absent.
    """
    discs = _Discs(corpus_folder(corpus_dir))
    train = train or ("si284" if discs.index(_WSJ1_TRAIN) else "si84")
    cuts: dict[str, list[Cut]] = defaultdict(list)
    wordless = []
    for split, name in {"train": train, "dev": dev, "test": test}.items():
        files = {audio.stem.lower(): audio for audio in discs.audio_of(name)}
        words = {utterance: discs.words(audio) for utterance, audio in files.items()}
        wordless += [utterance for utterance in files if not words[utterance]]
        spoken = {utterance: audio for utterance, audio in files.items() if words[utterance]}
        for utterance, recording in read_recordings(spoken, work_dir).items():
            cuts[split].append(
                utterance_cut(utterance, recording, words[utterance], utterance[:3], language="en")
            )
    report_left_out("WSJ", {"no words in any .dot file": wordless})
    return cut_sets(discs.root, cuts)


class _Discs:
    """The corpus's files, found by name, since copies differ in folders and in letter case."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.audio: dict[str, Path] = {}
        self.transcripts: dict[str, list[Path]] = defaultdict(list)
        self.indexes: list[Path] = []
        for path in find_files(root, ".wv1", ".dot", ".ndx"):
            if path.suffix.lower() == ".wv1":
                self.audio[_audio_key(path.as_posix())] = path
            elif path.suffix.lower() == ".dot":
                self.transcripts[path.stem.lower()].append(path)
            else:
                self.indexes.append(path)
        self._read_dot = functools.lru_cache(maxsize=16)(_read_dot)

    def index(self, ending: str) -> Path | None:
        return next((p for p in self.indexes if p.as_posix().lower().endswith(ending)), None)

    def audio_of(self, name: str) -> list[Path]:
        if name == "dev92":
            found = [path for key, path in self.audio.items() if _DEV92.fullmatch(key)]
            if not found:
                raise InputError(self.root, "has no audio in wsj0/si_dt_20 or wsj0/si_dt_05")
            return found
        if name not in _INDEXES:
            raise ProsodyError(f"WSJ has no set {name!r}; it has dev92, {', '.join(_INDEXES)}.")
        return [audio for ending in _INDEXES[name] for audio in self._listed(name, ending)]

    def _listed(self, name: str, ending: str) -> list[Path]:
        index = self.index(ending)
        if index is None:
            raise InputError(self.root, f"has no doc/{ending}, which lists {name}")
        files, missing = [], {}
        for number, line in read_lines(index):
            key = _audio_key(line.rpartition(":")[2].strip())
            if line.startswith(";") or key.startswith(_NOT_IN_SI84):
                continue
            if key in self.audio:
                files.append(self.audio[key])
            else:
                cause = f"{key}.wv1 is not under {self.root}; is a disc missing?"
                missing[key] = InputError(index, cause, place=f"line {number}")
        can_go_on = bool(files) and len(missing) <= _MOST_MISSING_FILES
        LeftOut().add_or_raise(missing, can_go_on)
        return files

    def words(self, audio: Path) -> list[str]:
        """From the session's `.dot` file, which lies beside the audio or on another disc."""
        utterance = audio.stem.lower()
        session = utterance[:6] + "00"
        for path in sorted(self.transcripts[session], key=lambda p: p.parent != audio.parent):
            if (text := self._read_dot(path).get(utterance)) is not None:
                return [word for token in text.split() if (word := _word(token))]
        return []


def _audio_key(path: str) -> str:
    """`wsj0/si_tr_s/01i/01ic0201`, from a file's path or an index's entry."""
    return "/".join(path.lower().removesuffix(".wv1").split("/")[-4:])


def _read_dot(path: Path) -> dict[str, str]:
    texts = {}
    for number, line in read_lines(path):
        found = _DOT_LINE.fullmatch(line)
        if not found:
            raise InputError(path, "expected `text (utterance id)`", place=f"line {number}")
        texts[found[2].lower()] = found[1]
    return texts


def _word(token: str) -> str:
    r"""A `.dot` token as a word; "" for noises, pauses, truncation marks and word fragments.

    The stop of an abbreviation stays, as it does in CMUdict and in WSJ's language models.

    >>> [_word(t) for t in r"[<tap] Mr\. <and> *said* \%PERCENT so:me revo(lutionary)- ~".split()]
    ['', 'mr.', 'and', 'said', 'percent', 'some', '', '']
    """
    token = re.sub(r"[\\*!:~<>]", "", token)
    if token.startswith("[") or token.endswith("-") or re.match(r"-\(\w+\)", token):
        return ""
    return fold(re.sub(r"^[^\w']+|[()]", "", token))
