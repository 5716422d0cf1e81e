"""LibriSpeech and Mini LibriSpeech (Panayotov et al., 2015)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.recordings import read_recording
from k2_prosody.corpora.utterances import corpus_folder, cut_sets, utterance_cut, with_any_suffix
from k2_prosody.support.errors import InputError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.textfile import read_lines
from k2_prosody.text.words import fold

__all__ = ["prepare_librispeech"]

_STANDARD_PARTS = {
    "train": ("train", "train-clean-5", "train-clean-100", "train-clean-360", "train-other-500"),
    "dev": ("dev", "dev-clean-2", "dev-clean", "dev-other"),
    "test": ("test", "test-clean", "test-other"),
}
_AUDIO_SUFFIXES = (".flac", ".ogg", ".wav")


def prepare_librispeech(
    corpus_dir: str | Path,
    train: str | Sequence[str] | None = None,
    dev: str | Sequence[str] | None = None,
    test: str | Sequence[str] | None = None,
) -> dict[str, CutSet]:
    """Cuts from `<part>/<speaker>/<chapter>/` folders.

    `train`, `dev` and `test` name the parts of each split. By default a split takes the first,
    and smallest, of its standard parts that is there. Mini LibriSpeech has no test part, so every
    second speaker of its dev part becomes the test split.
    """
    root = corpus_folder(corpus_dir)
    root = next((root / n for n in ("LibriSpeech", "librispeech") if (root / n).is_dir()), root)
    genders = _genders(root / "SPEAKERS.TXT")
    cuts: dict[str, list[Cut]] = {}
    for split, chosen in {"train": train, "dev": dev, "test": test}.items():
        present = [part for part in _STANDARD_PARTS[split] if (root / part).is_dir()]
        parts = [chosen] if isinstance(chosen, str) else chosen or present[:1]
        if not parts and split != "test":
            raise InputError(root, f"has none of the folders {', '.join(_STANDARD_PARTS[split])}")
        cuts[split] = [cut for part in parts for cut in _read_part(root / part, genders)]
    if not cuts["test"]:
        moved = sorted({cut.supervisions[0].speaker for cut in cuts["dev"]})[1::2]
        cuts["test"] = [cut for cut in cuts["dev"] if cut.supervisions[0].speaker in moved]
        cuts["dev"] = [cut for cut in cuts["dev"] if cut.supervisions[0].speaker not in moved]
    return cut_sets(root, cuts)


def _read_part(part: Path, genders: dict[str, str]) -> Iterator[Cut]:
    transcripts = sorted(part.glob("*/*/*.trans.txt"))
    if not transcripts:
        raise InputError(part, "holds no <speaker>/<chapter>/*.trans.txt")
    left_out = LeftOut()
    for transcript in transcripts:
        for number, line in read_lines(transcript):
            name, *words = line.split()
            audio = with_any_suffix(transcript.parent / name, _AUDIO_SUFFIXES)
            try:
                if audio is None:
                    raise InputError(transcript, f"{name} has no audio file", f"line {number}")
                recording = read_recording(audio)
            except InputError as error:
                left_out.add(name, error)
                continue
            speaker = name.split("-")[0]
            yield utterance_cut(
                name,
                recording,
                [fold(word) for word in words],
                speaker,
                language="en",
                gender=genders.get(speaker),
            )


def _genders(table: Path) -> dict[str, str]:
    if not table.is_file():
        return {}
    rows = (line.split("|") for _, line in read_lines(table) if not line.startswith(";"))
    return {row[0].strip(): row[1].strip().lower() for row in rows if len(row) > 1}
