"""Making N-best lists with faster-whisper, whose own ``transcribe`` gives only the best text."""

import heapq
import json
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import lru_cache, partial
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from k2_prosody.features.audio import resample
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.features.digest import audio_digest
from k2_prosody.lattice.formats.nbest.lists import Hypothesis, NbestList
from k2_prosody.support.atomic import write_json
from k2_prosody.support.digests import tree_digest
from k2_prosody.support.errors import InputError, ProsodyError, require
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.parallel import run_shards

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = ["Whisper", "whisper_lists"]

_RATE = 16_000
_WINDOW = 30 * _RATE  # the most that Whisper hears at once
_QUIET = _RATE // 5  # Longer audio is cut in the middle of its quietest stretch of this length.
_SHARD_CUTS = 8
_SHARD_VERSION = 3  # Batches that a run left behind in another form are searched again.


@dataclass(frozen=True)
class Whisper:
    """A beam search with a faster-whisper model, which each process loads once.

    Attributes:
        model: A folder with a converted model, or a name such as ``tiny.en`` that faster-whisper
            downloads.
        beam: The width of the search, and the number of texts in a list.
        language: Whisper's code for the language that is spoken.
        device: ``cpu`` or ``cuda``.
        threads: For the CPU, or 0 for CTranslate2's own choice.
        detects_speech: Whether audio with no speech gets no words, without a search.
    """

    model: str
    beam: int = 16
    language: str = "en"
    device: str = "cpu"
    threads: int = 0
    detects_speech: bool = True

    def decode(self, cut: "Cut") -> NbestList:
        """One cut's list. A score is the sum of its tokens' log probabilities.

        Whisper's own choice, which has the highest mean over its tokens, comes first. Audio of more
        than 30 s is searched in parts, and the best combinations are kept after that one.

        Raises:
            ProsodyError: The audio cannot be read, or the model cannot be loaded.
        """
        best = [Hypothesis("", 0.0, num_tokens=0)]
        for samples in _windows(resample(cut_audio(cut), cut.sampling_rate, _RATE)):
            parts = sorted(self._search(samples), key=lambda part: -part.score / part.length)
            own_choice, *others = (_joined(before, part) for part in parts for before in best)
            best = [own_choice, *heapq.nlargest(self.beam - 1, others, key=attrgetter("score"))]
        return NbestList(cut.id, best)

    def _search(self, samples: np.ndarray) -> list[Hypothesis]:
        model, tokenizer, suppressed = _load(self)
        # Whisper writes "you" or "Thank you." for silence and music, so Silero's detector decides.
        detector = require("faster_whisper.vad", "whisper")
        if self.detects_speech and not detector.get_speech_timestamps(samples):
            return [Hypothesis("", 0.0, num_tokens=0)]
        # As in Whisper's training, it is the audio that is padded with silence, not its features.
        features = model.feature_extractor(np.pad(samples, (0, _WINDOW - len(samples))))
        (found,) = model.model.generate(
            model.encode(features[:, : model.feature_extractor.nb_max_frames]),
            [model.get_prompt(tokenizer, [], without_timestamps=True)],
            beam_size=self.beam,
            num_hypotheses=self.beam,
            length_penalty=0,
            return_scores=True,
            suppress_tokens=suppressed,
        )
        return [
            Hypothesis(tokenizer.decode(tokens).strip(), round(score, 4), num_tokens=len(tokens))
            for tokens, score in zip(found.sequences_ids, found.scores)
        ]


def whisper_lists(
    whisper: Whisper,
    cuts: Iterable["Cut"],
    work_dir: Path,
    left_out: LeftOut,
    executor: Executor | None = None,
) -> Iterator[NbestList]:
    """Make a list for each cut, in order. A cut whose audio cannot be read is left out.

    ``work_dir`` keeps the finished batches, so that a run that was killed resumes.
    """
    settings = _SHARD_VERSION, whisper, Path(whisper.model).is_dir() and tree_digest(whisper.model)
    write = partial(_write_shard, whisper)
    shards = run_shards(
        write, cuts, work_dir, ".json", _key, settings, executor, _SHARD_CUTS, "Whisper"
    )
    for shard in shards:
        for entry in json.loads(shard.read_bytes()):
            if "failure" in entry:
                left_out.add(entry["id"], entry["failure"])
            else:
                yield NbestList.from_dict(entry)


def _joined(before: Hypothesis, after: Hypothesis) -> Hypothesis:
    text, score = f"{before.text} {after.text}".strip(), before.score + after.score
    return Hypothesis(text, score, num_tokens=(before.num_tokens or 0) + (after.num_tokens or 0))


def _key(cut: "Cut") -> tuple[str, str]:
    return cut.id, audio_digest(cut)


def _write_shard(whisper: Whisper, cuts: list["Cut"], path: Path) -> None:
    _load(whisper)  # A model that does not load is no fault of one cut.
    entries = []
    for cut in cuts:
        try:
            entries.append(whisper.decode(cut).to_dict())
        except ProsodyError as error:
            entries.append({"id": cut.id, "failure": str(error)})
    write_json(path, entries)


@lru_cache(maxsize=1)
def _load(whisper: Whisper) -> tuple[Any, Any, list[int]]:
    """The model, its tokenizer, and the tokens that Whisper never writes in a transcript."""
    library, name = require("faster_whisper", "whisper"), whisper.model
    is_path = Path(name).exists() or Path(name).is_absolute() or name.startswith(".")
    if is_path and not Path(name, "model.bin").is_file():
        raise InputError(name, "is not a folder with a faster-whisper model: it has no model.bin")
    precision = "int8" if whisper.device == "cpu" else "auto"
    try:
        model = library.WhisperModel(
            name, whisper.device, compute_type=precision, cpu_threads=whisper.threads
        )
        tokenizer = library.tokenizer.Tokenizer(
            model.hf_tokenizer, model.model.is_multilingual, "transcribe", whisper.language
        )
    except Exception as error:  # The download, CTranslate2 and the tokenizer each have their own.
        raise ProsodyError(f"The Whisper model '{name}' cannot be loaded: {error}") from error
    if whisper.language != "en" and not model.model.is_multilingual:
        raise ProsodyError(f"The Whisper model '{name}' knows only English")
    return model, tokenizer, list(library.transcribe.get_suppressed_tokens(tokenizer, [-1]))


def _windows(samples: np.ndarray) -> Iterator[np.ndarray]:
    while len(samples) > _WINDOW:
        earliest = min(_WINDOW // 2, len(samples) // 3)
        energy = np.cumsum(np.square(samples[earliest:_WINDOW], dtype=np.float64))
        end = earliest + int(np.argmin(energy[_QUIET:] - energy[:-_QUIET])) + _QUIET // 2
        yield samples[:end]
        samples = samples[end:]
    yield samples
