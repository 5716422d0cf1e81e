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
from k2_prosody.model_folder.copying import copy_model, copy_part
from k2_prosody.model_folder.model import Model, read_index, scorer_setup, write_index
from k2_prosody.network.frame_network import FrameNetwork
from k2_prosody.network.frame_source import NetworkPhones
from k2_prosody.scorers.frame_spaces import fit_network
from k2_prosody.scorers.protocol import Scorer, TrainingCorpus
from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.config import fingerprint
from k2_prosody.support.digests import file_digest, tree_digest
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.text.letter_to_sound import LetterToSound
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.ngram import NGram
from k2_prosody.text.transcripts import cut_words

if TYPE_CHECKING:
    from lhotse import CutSet

__all__ = ["refit_scorer", "train_model"]

logger = logging.getLogger(__name__)


class _Parts:
    """Makes a part when the digest of its inputs differs from its stamp in ``model.json``."""

    def __init__(self, folder: Path, config: ModelConfig) -> None:
        self._folder, self._config = folder, config
        self._index = read_index(folder) if (folder / "model.json").exists() else {}
        self._stamps: dict[str, str] = dict(self._index.get("stamps", {}))
        self._wanted: list[str] = []
        self._named: dict[str, str] = {}

    def make(self, name: str, file: str, write: Callable[[Path], None], *inputs: Any) -> str:
        return self._stamped(name, file, write, fingerprint(*inputs))

    def take(self, name: str, file: str, start: Model) -> str:
        """Copy a part of another model, with its stamp."""
        if name in start.named:
            self._wanted.append(name)
            self._named[name], self._stamps[name] = start.named[name], start.stamps[name]
            return start.stamps[name]
        return self._stamped(name, file, partial(copy_part, start, file), start.stamps[name])

    def finish(self) -> None:
        stamps = {name: self._stamps[name] for name in self._wanted}
        write_index(self._folder, self._config, stamps, True, self._named)

    def _stamped(self, name: str, file: str, write: Callable[[Path], None], stamp: str) -> str:
        self._wanted.append(name)
        if self._stamps.get(name) != stamp or not (self._folder / file).exists():
            logger.info("Making %s", self._folder / file)
            self._stamps.pop(name, None)
            write_index(self._folder, self._config, self._stamps, complete=False)
            write(self._folder / file)
            self._stamps[name] = stamp
            write_index(self._folder, self._config, self._stamps, complete=False)
        return stamp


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
    start: Model | None = None,
    device: str = "cpu",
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
        start: Its HMM and rules are copied, and its network is trained further. Its scorers are
            copied too, unless they read the network or ``config`` changes their settings.
        device: Where torch trains the network.

    Returns:
        The finished model.
    """
    folder, config = Path(folder).absolute(), config or ModelConfig()
    setups = {name: scorer_setup(config, name, config_source) for name in config.scorers}
    if not config.network.epochs and not (start and start.network):
        cause = "can be 0 only when training goes on from a model that has a network"
        raise InputError(config_source, cause, "network.epochs")
    data, parts = _digest(cuts), _Parts(folder, config)
    given = read_given_alignments(alignments, cuts) if alignments else None
    words, lexicon = _make_text_parts(parts, folder, config, lexicon, lm, start)
    parts.make(
        "transcript_lm",
        "transcript_lm.npz",
        lambda path: NGram.train(_sentences(cuts), config.ngram_order).save(path),
        data,
        config.ngram_order,
    )
    if start:
        hmm = fingerprint(parts.take("hmm", "hmm.npz", start), data, words)
    else:
        hmm = parts.make(
            "hmm",
            "hmm.npz",
            lambda path: train_hmm(cuts, lexicon, config.features, config.hmm, executor).save(path),
            (data, words, config.features, config.hmm),
        )

    @cache
    def corpus(phone_aligner: str) -> TrainingCorpus:
        aligner = Aligner(AcousticModel.load(folder / "hmm.npz"), lexicon)
        where = alignment_dir or folder / "alignments"
        if phone_aligner == "network":
            phones = NetworkPhones(FrameNetwork.load(folder / "network.npz"), aligner.model.phones)
            aligner, where = phones.aligner(lexicon), where / "network"
        store = align_cuts(cuts, aligner, config.features, where, executor, given)
        return TrainingCorpus(cuts, store, aligner, config.features, executor)

    timing, by_network = _timing_digest(cuts, alignments), config.phone_aligner == "network"
    asked = {n: cls.network_settings(each, config.network) for n, (cls, each) in setups.items()}
    before = start.network if start else None
    if start and before and not config.network.epochs:
        network = parts.take("network", "network.npz", start)
    elif (wanted := [settings for settings in asked.values() if settings]) or by_network:
        other_sizes = (each for each in wanted if each != config.network and not before)
        chosen = next(other_sizes, config.network)
        network = parts.make(
            "network",
            "network.npz",
            lambda path: fit_network(corpus("hmm"), chosen, before, device).save(path),
            (hmm, timing, chosen),
            *([start.stamps["network"]] if start and before else []),
        )

    def corpus_for(name: str) -> TrainingCorpus:
        own = FrameNetwork.load(folder / "network.npz") if asked[name] else None
        return replace(corpus(config.phone_aligner), network=own)

    for name, (cls, settings) in setups.items():
        part, source = f"scorers/{name}", network if asked[name] or by_network else hmm
        is_same = start and start.config.scorers.get(name) == config.scorers[name]
        if start and is_same and (not asked[name] or network == start.stamps.get("network")):
            parts.take(part, part, start)
        else:
            fit = partial(_fit, cls, settings, partial(corpus_for, name))
            others = filter(None, [cls.other_inputs(settings, cuts)])
            parts.make(part, part, fit, source, timing, name, settings, *others)
    parts.finish()
    model = Model(folder)
    model.save_thresholds(start=start)
    return model


def refit_scorer(
    model: Model, name: str, cuts: "CutSet", folder: Path, executor: Executor | None = None
) -> Model:
    """Copy a model into a subfolder of ``folder``, with one scorer fitted to other speech.

    The rest stays as it is, so the copy shares the original's prepared lattices. It has no systems.
    ``cuts`` come from ``training_cuts``.
    """
    part = f"scorers/{name}"
    stamp = fingerprint(model.digest, name, _digest(cuts))
    folder, features = folder / stamp, model.config.features
    if not (folder / "model.json").exists():
        copy_model(model, folder, skipped=("systems", "defaults.json"))
    if Model(folder).stamps[part] != stamp:
        logger.info("Making %s", folder / part)
        store = align_cuts(cuts, model.aligner, features, folder / "alignments", executor)
        corpus = TrainingCorpus(cuts, store, model.aligner, features, executor, model.network)
        _fit(*scorer_setup(model.config, name, "config"), lambda: corpus, folder / part)
        write_index(folder, model.config, {**model.stamps, part: stamp}, True, model.named)
    return Model(folder)


def _make_text_parts(
    parts: _Parts,
    folder: Path,
    config: ModelConfig,
    lexicon: Lexicon,
    lm: Path | None,
    start: Model | None,
) -> tuple[str, Lexicon]:
    """Store the n-gram, the lexicon and its rules. Return the last two's stamp, and them."""
    if lm:
        parts.make("lm", "lm.npz", lambda path: NGram.read(lm).save(path), file_digest(lm))
    elif start and "lm" in start.stamps:
        parts.take("lm", "lm.npz", start)
    words = parts.make("lexicon", "lexicon.txt", lexicon.write, _lexicon_digest(lexicon, folder))
    if not config.letter_to_sound:
        return words, lexicon
    rules = "letter_to_sound.npz"
    if start and "letter_to_sound" in start.stamps:
        parts.take("letter_to_sound", rules, start)
    else:
        parts.make("letter_to_sound", rules, partial(_learn_rules, lexicon), words)
    return f"{words} with rules", lexicon.with_guesses(folder / rules)


def _lexicon_digest(lexicon: Lexicon, folder: Path) -> str:
    draft = folder / f".draft-{os.getpid()}-lexicon.txt"
    try:
        lexicon.write(draft)
        return file_digest(draft) + lexicon.language
    finally:
        draft.unlink(missing_ok=True)
