"""The model folder: HMM, lexicon, n-grams, scorers and tuned systems. No pickle."""

import dataclasses
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.frame_source import FrameSource, Thresholds
from k2_prosody.corpora.resources import find_lm, open_lexicon
from k2_prosody.hmm.first_pass.decoder import FirstPass
from k2_prosody.hmm.frame_source import HmmFrames
from k2_prosody.hmm.model.acoustic_model import AcousticModel
from k2_prosody.model_folder.config import ModelConfig
from k2_prosody.model_folder.system import FIRST_PASS, LIST_FIRST_PASS, System
from k2_prosody.model_folder.tuned_systems import InputKind, TunedSystems
from k2_prosody.network.frame_network import FrameNetwork
from k2_prosody.network.frame_source import NetworkFrames, NetworkPhones
from k2_prosody.scorers.ngram import NGramScorer
from k2_prosody.scorers.protocol import Kind, Scorer
from k2_prosody.scorers.registry import scorer_class
from k2_prosody.support.archive import load_settings, save_settings
from k2_prosody.support.config import fingerprint, from_mapping, with_former_defaults
from k2_prosody.support.errors import InputError
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.ngram import NGram

if TYPE_CHECKING:
    from k2_prosody.word_prosody.labeller import Labeller
    from k2_prosody.word_prosody.scorer import WordProsodyScorer

__all__ = ["PACKAGED", "WORD_PROSODY", "Model", "read_index", "scorer_setup", "write_index"]

_FORMAT = ("k2_prosody model", 2)
_THRESHOLDS_FORMAT = ("k2_prosody thresholds", 2)
WORD_PROSODY = "word_prosody"
PACKAGED = Path(__file__).resolve().parents[1] / "models"
"""Holds the models that ship with the package, each in a folder of its name."""


def read_index(folder: Path) -> dict[str, Any]:
    """``model.json``: the configuration, a stamp for each finished part, and ``complete``."""
    if not (folder / "model.json").is_file():
        raise InputError(folder, "is not a model folder: it has no model.json; run `train` first")
    return load_settings(folder / "model.json", *_FORMAT)


def write_index(
    folder: Path,
    config: ModelConfig,
    stamps: dict[str, str],
    complete: bool,
    named: dict[str, str] | None = None,
) -> None:
    """Write ``model.json``. ``named`` gives a ``lexicon`` or ``lm`` by name in place of a file."""
    values = {"complete": complete, "stamps": stamps, "named": named or {}}
    save_settings(folder / "model.json", *_FORMAT, {**values, "config": dataclasses.asdict(config)})


def scorer_setup(config: ModelConfig, name: str, source: str | Path) -> tuple[type[Scorer], Any]:
    """A configured scorer's class and settings. Errors name ``source``."""
    settings = dict(config.scorers[name])
    cls = scorer_class(name, settings.pop("module", None))
    return cls, from_mapping(cls.Config, settings, source, f"scorers.{name}")


def _located(folder: Path) -> Path:
    is_name = len(folder.parts) == 1 and not (folder / "model.json").exists()
    if is_name and (PACKAGED / folder / "model.json").exists():
        return PACKAGED / folder
    if not folder.exists():
        raise InputError(folder, "there is no such model folder; run `train`, or name 'english'")
    return folder.absolute()


@lru_cache(maxsize=2)
def _reopened(folder: Path, digest: str) -> "Model":
    model = Model(folder)
    if model.digest != digest:
        raise InputError(folder, "was trained again while in use")
    return model


class Model:
    """A trained model folder, whose parts load on first use.

    It pickles as its path, and a worker process opens it once.

    Args:
        folder: What ``train`` wrote, or ``"english"`` for the model that ships with the package.
            A model folder of that name in the current folder comes first.
    """

    def __init__(self, folder: str | Path) -> None:
        self.name = str(folder)
        self.folder = _located(Path(folder))
        index = read_index(self.folder)
        if not index.get("complete"):
            raise InputError(folder, "its training was interrupted; run `train` again to resume")
        stored = with_former_defaults(ModelConfig, index.get("config"))
        self.config = from_mapping(ModelConfig, stored, self.folder / "model.json")
        self.stamps: dict[str, str] = index.get("stamps", {})
        """For each part, a digest of all that it was made from."""
        self.digest = fingerprint(self.stamps, self.config)
        self.named: dict[str, str] = index.get("named", {})
        """The ``lexicon`` or ``lm`` that is not stored, by a name such as ``cmudict``."""
        self._scorers: dict[str, Scorer] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self.folder, self.digest)

    @property
    def is_packaged(self) -> bool:
        """Whether the model ships with the package, so that nothing may write into it."""
        return PACKAGED in self.folder.resolve().parents

    @property
    def has_first_pass(self) -> bool:
        """Whether the model can make lattices itself, which needs its transcripts' n-gram."""
        return "transcript_lm" in self.stamps

    @cached_property
    def lexicon(self) -> Lexicon:
        """With the model's letter-to-sound rules for other words, if it stores any."""
        lexicon, rules = self.listed_words, self.folder / "letter_to_sound.npz"
        return lexicon.with_guesses(rules) if "letter_to_sound" in self.stamps else lexicon

    @cached_property
    def listed_words(self) -> Lexicon:
        """:attr:`lexicon` without those rules."""
        if (path := self.folder / "lexicon.txt").exists():
            return Lexicon.read(path, self.config.language, ipa_stress=False)
        return open_lexicon(self._resource("lexicon"), self.config.language)

    @cached_property
    def hmm(self) -> AcousticModel:
        """The acoustic model that aligns words."""
        return AcousticModel.load(self.folder / "hmm.npz")

    @cached_property
    def aligner(self) -> Aligner:
        """For lattices and transcripts, and for the phones that scorers see."""
        return self._aligner(self.lexicon)

    @cached_property
    def text_aligner(self) -> Aligner:
        """For freely written text, which always needs letter-to-sound rules.

        A model that stores none learns them from its lexicon when a word first needs them.
        """
        if "letter_to_sound" in self.stamps:
            return self.aligner
        return self._aligner(self.lexicon.with_guesses())

    @cached_property
    def network(self) -> FrameNetwork | None:
        """The frame network, if any of the model's scorers needs one."""
        return FrameNetwork.load(self.folder / "network.npz") if "network" in self.stamps else None

    @cached_property
    def network_aligner(self) -> Aligner | None:
        """:attr:`text_aligner` with the network's states, which finds the words of lists."""
        return self.network.aligner(self.text_aligner) if self.network else None

    def frame_source(self, for_text: bool = True) -> FrameSource:
        """The frame scores that give words their times.

        Args:
            for_text: For written texts, which are N-best lists and transcripts, they are the
                network's if the model has one. For lattices they are :attr:`aligner`'s.
        """
        if for_text and self.network and self.network_aligner:
            return NetworkFrames(self.network, self.network_aligner)
        return HmmFrames(self.text_aligner if for_text else self.aligner)

    @property
    def thresholds(self) -> Thresholds:
        """When a text is judged wrong, and how sure each of its words is."""
        return self._stored_thresholds() or self._text_source.untuned

    def save_thresholds(
        self, thresholds: Thresholds | None = None, start: "Model | None" = None
    ) -> None:
        """Store thresholds.

        With none, those that are already stored stay. Failing that, they are those of the model
        ``start`` that this one was trained from, or else a new model's.
        """
        is_alike = start and start._text_source is self._text_source
        inherited = start.thresholds if start and is_alike else self._text_source.initial
        if thresholds or not self._stored_thresholds():
            values = {
                "tuned_for": self.stamps[self._text_source.name],
                "thresholds": dataclasses.asdict(thresholds or inherited),
            }
            save_settings(self.folder / "thresholds.json", *_THRESHOLDS_FORMAT, values)

    @cached_property
    def transcript_ngram(self) -> NGram:
        """The n-gram of the training transcripts."""
        return NGram.read(self.folder / "transcript_lm.npz")

    @cached_property
    def ngram(self) -> NGram:
        """For lattices without language-model scores: the user's, or else the transcripts'."""
        if "lm" in self.named:
            return NGram.read(find_lm(self.named["lm"]))
        if "lm" in self.stamps:
            return NGram.read(self.folder / "lm.npz")
        if not self.has_first_pass:
            raise InputError(self.name, "has no n-gram for lattices without language-model scores")
        return self.transcript_ngram

    @cached_property
    def first_pass(self) -> FirstPass:
        """The built-in recogniser."""
        return FirstPass(self.hmm, self.lexicon, self.transcript_ngram, self.config.first_pass)

    def scorer(self, name: str) -> Scorer:
        """One of the model's scorers, which is loaded when it is first asked for."""
        if name not in self._scorers:
            if name not in self.config.scorers:
                raise InputError(self.folder, f"has no scorer '{name}'")
            cls, config = scorer_setup(self.config, name, self.folder / "model.json")
            self._scorers[name] = cls.load(self.folder / "scorers" / name, config)
        return self._scorers[name]

    @property
    def text_ngram(self) -> NGram | None:
        """That of the scorer ``ngram``, which helps to tell how sure a text's words are."""
        if "ngram" not in self.config.scorers:
            return None
        return cast(NGramScorer, self.scorer("ngram")).ngram

    @property
    def labeller(self) -> "Labeller | None":
        """That of the scorer ``word_prosody``: it gives prominence, intonation and marks."""
        if WORD_PROSODY not in self.config.scorers:
            return None
        return cast("WordProsodyScorer", self.scorer(WORD_PROSODY)).labeller

    @cached_property
    def columns(self) -> dict[str, Kind]:
        """The kind of every column that a system for lattices can weight, by its full name."""
        return dict(FIRST_PASS) | {
            f"{name}.{column}": kind
            for name in self.config.scorers
            for column, kind in self.scorer(name).columns.items()
            if kind != "cue"
        }

    def columns_for(self, kind: InputKind) -> dict[str, Kind]:
        """:attr:`columns`, with those that only N-best lists have if ``kind`` is ``"nbest"``."""
        return {**LIST_FIRST_PASS, **self.columns} if kind == "nbest" else self.columns

    def tuned(self, kind: InputKind = "lattices") -> TunedSystems:
        """The systems that were tuned for ``"lattices"``, or for ``"nbest"`` lists."""
        return TunedSystems(self.folder, self.stamps, kind)

    def priors(self, kind: InputKind) -> TunedSystems:
        """Systems that were tuned on much speech, whose proportions later tuning keeps."""
        return TunedSystems(self.folder, self.stamps, kind, "priors")

    @property
    def systems(self) -> list[str]:
        """The names of the systems that were tuned for lattices."""
        return self.tuned().names

    def system(self, name: str | None = None, kind: InputKind = "lattices") -> System:
        """A tuned system by its name, or else the best one for that kind of input."""
        return self.tuned(kind).load(name)

    def _aligner(self, lexicon: Lexicon) -> Aligner:
        if self.config.phone_aligner == "network" and self.network:
            return NetworkPhones(self.network, self.hmm.phones).aligner(lexicon)
        return Aligner(self.hmm, lexicon)

    @property
    def _text_source(self) -> type[FrameSource]:
        return NetworkFrames if "network" in self.stamps else HmmFrames

    def _stored_thresholds(self) -> Thresholds | None:
        """Those for frame scores that have since been trained again do not count."""
        path = self.folder / "thresholds.json"
        values = load_settings(path, *_THRESHOLDS_FORMAT) if path.exists() else {}
        if values.get("tuned_for") != self.stamps[self._text_source.name]:
            return None
        return from_mapping(Thresholds, values.get("thresholds"), path, "thresholds")

    def _resource(self, part: str) -> str:
        if part not in self.named:
            raise InputError(self.folder, f"is incomplete: its {part} file is missing")
        return self.named[part]
