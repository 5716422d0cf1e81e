"""Asterisk's core telephone prompts: 25 minutes of one speaker at 8 kHz (CC BY-SA 3.0)."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.debian import unpack_packages
from k2_prosody.corpora.recordings import read_recording
from k2_prosody.corpora.utterances import (
    corpus_folder,
    cut_sets,
    report_left_out,
    split_of,
    stable_fraction,
    utterance_cut,
)
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.textfile import read_lines
from k2_prosody.text.normalise import normalise

__all__ = ["prepare_asterisk"]

_SPEAKERS = {"en": "en_US_f_Allison", "fr": "fr_CA_f_June"}
_KEYS = {"en": {"*": "star", "#": "pound"}, "fr": {"*": "étoile", "#": "dièse"}}
_NOT_SPOKEN = re.compile(r"\[[^\]]*\]|\([^)]*\)|<[^>]*>")
# The French script has lost a line break, so that one entry runs on into the next.
_RUN_ON = re.compile(r"(?<=\.)vm-[a-z-]+:.*")


def prepare_asterisk(
    corpus_dir: str | Path | None = None, language: str = "en", closed_vocabulary: bool = False
) -> dict[str, CutSet]:
    """Cuts of the English (`en`) or Canadian French (`fr`) prompts.

    The split follows a hash of the words, so two recordings of one sentence never straddle it.
    Tones, and files with no script, are left out and logged.

    Args:
        corpus_dir: Debian's packages unpacked, or Asterisk's own archive, which has
            `core-sounds-<language>.txt` beside WAV files. By default the packages are fetched.
        language: ``en`` or ``fr``.
        closed_vocabulary: Whether a sentence is held out only if train still has each of its words.

    Returns:
        The train, dev and test cuts, by those names.
    """
    if language not in _SPEAKERS:
        raise ProsodyError(f"The Asterisk prompts are in {' or '.join(_SPEAKERS)}, not {language}.")
    package = f"asterisk-core-sounds-{language}"
    root = corpus_folder(corpus_dir or unpack_packages([package, f"{package}-wav"]))
    script, sounds = _locate(root, language)
    texts = _read_script(script)
    sentences: dict[str, list[Cut]] = defaultdict(list)
    left_out: dict[str, list[str]] = defaultdict(list)
    for audio in sorted(sounds.rglob("*.wav")):
        name = audio.relative_to(sounds).with_suffix("").as_posix()
        words = _spoken_words(texts.get(name, ""), language)
        if not words:
            left_out["tones and silence" if texts.get(name) else "no script"].append(name)
            continue
        utterance_id = name.replace("/", "_")
        recording = read_recording(audio, utterance_id)
        sentences[" ".join(words)].append(
            utterance_cut(
                utterance_id, recording, words, _SPEAKERS[language], language=language, gender="f"
            )
        )
    report_left_out("Asterisk prompts", left_out)
    splits = _closed_splits(sentences) if closed_vocabulary else {s: split_of(s) for s in sentences}
    cuts: dict[str, list[Cut]] = defaultdict(list)
    for sentence, readings in sentences.items():
        cuts[splits[sentence]] += readings
    return cut_sets(root, cuts)


def _closed_splits(sentences: Collection[str]) -> dict[str, str]:
    """In hash order, each sentence that train can spare goes to the smaller of dev and test."""
    in_train = Counter(word for sentence in sentences for word in set(sentence.split()))
    splits, sizes = dict.fromkeys(sentences, "train"), {"dev": 0, "test": 0}
    for sentence in sorted(sentences, key=stable_fraction):
        words = sentence.split()
        if all(in_train[word] > 1 for word in words):
            in_train.subtract(set(words))
            splits[sentence] = min(sizes, key=sizes.__getitem__)
            sizes[splits[sentence]] += len(words)
    return splits


def _locate(root: Path, language: str) -> tuple[Path, Path]:
    """The script, and the folder that its names are relative to."""
    name = f"core-sounds-{language}.txt"
    if (root / name).is_file():
        return root / name, root
    script = root / f"usr/share/doc/asterisk-core-sounds-{language}/{name}.gz"
    if not script.is_file():
        raise InputError(root, f"holds neither {name} nor {script.relative_to(root)}")
    return script, root / "usr/share/asterisk/sounds" / _SPEAKERS[language]


def _read_script(script: Path) -> dict[str, str]:
    entries = (line.partition(":") for _, line in read_lines(script) if not line.startswith(";"))
    return {name.strip(): _RUN_ON.sub("", text).strip() for name, _, text in entries}


def _spoken_words(text: str, language: str) -> list[str]:
    text = _NOT_SPOKEN.sub(" ", text)
    for key, word in _KEYS[language].items():
        text = text.replace(key, f" {word} ")
    return normalise(text, language)
