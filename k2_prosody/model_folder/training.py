"""Training a model folder, part by part, so that a rerun does only what is missing or stale."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.corpus_alignment import align_cuts
from k2_prosody.aligner.given import read_given_alignments
from k2_prosody.features.digest import audio_digest
from k2_prosody.hmm.model.acoustic_model import AcousticModel
from k2_prosody.hmm.training import train_hmm
from k2_prosody.model_folder.config import ModelConfig
from k2_prosody.model_folder.model import Model, read_index, scorer_setup, write_index
from k2_prosody.network.frame_network import FrameNetwork
from k2_prosody.scorers.frame_spaces import fit_network
from k2_prosody.scorers.protocol import Scorer, TrainingCorpus
from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.config import fingerprint
from k2_prosody.support.digests import file_digest, tree_digest
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.letter_to_sound import LetterToSound
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.ngram import NGram
from k2_prosody.text.transcripts import cut_words

if TYPE_CHECKING:
    from lhotse import CutSet

__all__ = ["train_model"]

logger = logging.getLogger(__name__)


class _Parts:
    """Makes a part when the digest of its inputs differs from its stamp in ``model.json``."""

    def __init__(self, folder: Path, config: ModelConfig) -> None:
        self._folder, self._config = folder, config
        self._index = read_index(folder) if (folder / "model.json").exists() else {}
        self._stamps: dict[str, str] = dict(self._index.get("stamps", {}))
        self._wanted: list[str] = []

    def make(self, name: str, file: str, write: Callable[[Path], None], *inputs: Any) -> str:
        stamp = fingerprint(*inputs)
        self._wanted.append(name)
        if self._stamps.get(name) != stamp or not (self._folder / file).exists():
            logger.info("Making %s", self._folder / file)
            self._stamps.pop(name, None)
            write_index(self._folder, self._config, self._stamps, complete=False)
            write(self._folder / file)
            self._stamps[name] = stamp
            write_index(self._folder, self._config, self._stamps, complete=False)
        return stamp

    def finish(self) -> None:
        stamps = {name: self._stamps[name] for name in self._wanted}
        write_index(self._folder, self._config, stamps, complete=True)


def _sentences(cuts: "CutSet") -> Iterator[list[str]]:
    return (words for cut in cuts if (words := cut_words(cut)) is not None)


def _digest(cuts: "CutSet") -> str:
    """Of the training speech: its audio, speakers and words."""
    digest, transcribed = hashlib.sha256(), False
    for cut in cuts:
        words = cut_words(cut)
        transcribed |= bool(words)
        speakers = [supervision.speaker for supervision in cut.supervisions]
        digest.update(repr((cut.id, audio_digest(cut), speakers, words)).encode())
    if not transcribed:
        raise ProsodyError("Training needs transcripts, and no cut's supervision has any text")
    return digest.hexdigest()


def _timing_digest(cuts: "CutSet", alignments: str | Path | None) -> str | None:
    """Of the times that scorers may learn from: given ones, and the cuts' own, such as breaks."""
    own = [fingerprint(s.alignment) for cut in cuts for s in cut.supervisions if s.alignment]
    given = tree_digest(alignments) if alignments and alignments != "lhotse" else alignments
    return fingerprint(own, given) if own or given else None


def _learn_rules(lexicon: Lexicon, path: Path) -> None:
    LetterToSound.train(lexicon).save(path)


def _fit(cls: type[Scorer], config: Any, corpus: Callable[[], TrainingCorpus], path: Path) -> None:
    with atomic_path(path) as draft:
        draft.mkdir()
        cls.fit(corpus(), config, draft)


def train_model(
    cuts: "CutSet",
    lexicon: Lexicon,
    folder: str | Path,
    config: ModelConfig | None = None,
    executor: Executor | None = None,
    lm: Path | None = None,
    alignments: str | Path | None = None,
    alignment_dir: Path | None = None,
    config_source: str | Path = "config",
) -> Model:
    """Train the HMM, align the cuts and fit each scorer. This is the work of the step ``train``.

    Args:
        cuts: From ``training_cuts``.
        lexicon: Is stored in the model.
        folder: Becomes the model.
        config: The settings.
        executor: Runs batches of cuts.
        lm: An n-gram file, for lattices that carry no language-model scores.
        alignments: Replace the HMM's own; see ``read_given_alignments``.
        alignment_dir: Keeps the training alignments, which decoding does not need.
        config_source: What errors in a scorer's settings name.

    Returns:
        The finished model.
    """
    folder, config = Path(folder).absolute(), config or ModelConfig()
    setups = {name: scorer_setup(config, name, config_source) for name in config.scorers}
    data, parts = _digest(cuts), _Parts(folder, config)
    given = read_given_alignments(alignments, cuts) if alignments else None
    if lm:
        parts.make("lm", "lm.npz", lambda path: NGram.read(lm).save(path), file_digest(lm))
    words = parts.make("lexicon", "lexicon.txt", lexicon.write, _lexicon_digest(lexicon, folder))
    if config.letter_to_sound:
        rules = "letter_to_sound.npz"
        parts.make("letter_to_sound", rules, partial(_learn_rules, lexicon), words)
        words, lexicon = f"{words} with rules", lexicon.with_guesses(folder / rules)
    parts.make(
        "transcript_lm",
        "transcript_lm.npz",
        lambda path: NGram.train(_sentences(cuts), config.ngram_order).save(path),
        data,
        config.ngram_order,
    )
    hmm = parts.make(
        "hmm",
        "hmm.npz",
        lambda path: train_hmm(cuts, lexicon, config.features, config.hmm, executor).save(path),
        (data, words, config.features, config.hmm),
    )

    @cache
    def corpus() -> TrainingCorpus:
        aligner = Aligner(AcousticModel.load(folder / "hmm.npz"), lexicon)
        where = alignment_dir or folder / "alignments"
        store = align_cuts(cuts, aligner, config.features, where, executor, given)
        return TrainingCorpus(cuts, store, aligner, config.features, executor)

    timing = _timing_digest(cuts, alignments)
    asked = {n: cls.network_settings(each, config.network) for n, (cls, each) in setups.items()}
    if wanted := [settings for settings in asked.values() if settings]:
        chosen = next((each for each in wanted if each != config.network), config.network)
        network = parts.make(
            "network",
            "network.npz",
            lambda path: fit_network(corpus(), chosen).save(path),
            (hmm, timing, chosen),
        )

    def corpus_with_network() -> TrainingCorpus:
        return replace(corpus(), network=FrameNetwork.load(folder / "network.npz"))

    for name, (cls, settings) in setups.items():
        part, source = f"scorers/{name}", network if asked[name] else hmm
        fit = partial(_fit, cls, settings, corpus_with_network if asked[name] else corpus)
        others = filter(None, [cls.other_inputs(settings, cuts)])
        parts.make(part, part, fit, source, timing, name, settings, *others)
    parts.finish()
    model = Model(folder)
    model.save_thresholds()
    return model


def _lexicon_digest(lexicon: Lexicon, folder: Path) -> str:
    draft = folder / f".draft-{os.getpid()}-lexicon.txt"
    try:
        lexicon.write(draft)
        return file_digest(draft) + lexicon.language
    finally:
        draft.unlink(missing_ok=True)
