"""One corpus, one folder: each stage runs when it is first needed, and is kept for a rerun."""

import dataclasses
import logging
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from pathlib import Path
from typing import Any

from lhotse import CutSet

from k2_prosody.aligner.corpus_alignment import align_cuts
from k2_prosody.aligner.given import read_given_alignments
from k2_prosody.corpora.registry import prepare_corpus
from k2_prosody.corpora.resources import find_lm, open_lexicon
from k2_prosody.decoding.inputs import Source, spoken_reference, spoken_references
from k2_prosody.decoding.preparation import Preparation
from k2_prosody.decoding.score_cache import (
    Shard,
    Substitution,
    score_cuts,
    scored_lattices,
    shards_digest,
)
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.evaluation.significance import Comparison, compare
from k2_prosody.evaluation.wer import ErrorCounts, score, total
from k2_prosody.lattice.formats import pocketsphinx
from k2_prosody.lattice.formats.nbest.files import NbestSource
from k2_prosody.lattice.formats.sources import LatticeSource
from k2_prosody.model_folder.copying import copy_model
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.system import SYSTEMS, System, scorers_of
from k2_prosody.model_folder.training_cuts import training_cuts
from k2_prosody.model_folder.tuned_systems import InputKind
from k2_prosody.output.result import Result
from k2_prosody.output.run_folder import read_results
from k2_prosody.recipes.config import RecipeConfig
from k2_prosody.scorers.protocol import TrainingCorpus, Utterance
from k2_prosody.steps.extract import extract
from k2_prosody.steps.rescore import Rescorer
from k2_prosody.steps.train import train
from k2_prosody.steps.tune import tune
from k2_prosody.support.archive import load_settings, save_settings
from k2_prosody.support.atomic import write_text
from k2_prosody.support.config import fingerprint, from_mapping
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.tuning.corpus import speakers_of

__all__ = ["SPLITS", "Evaluation", "Experiment", "count_decoded", "list_path"]

logger = logging.getLogger(__name__)

SPLITS = ("dev", "test")
"""The splits that are decoded."""

_FORMAT = ("k2_prosody experiment", 1)
_PATHS = ("corpus_dir", "lattice_dir", "nbest_dir")


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """A tuned system, and its errors.

    Attributes:
        counts: The errors of each utterance, by split and then by id.
        folder: Holds an output folder of ``rescore`` for each split.
        speakers: Each utterance's speaker by its id, for the splits that name their speakers.
    """

    name: str
    system: System
    counts: dict[str, dict[str, ErrorCounts]]
    folder: Path
    speakers: dict[str, dict[str, str]] = dataclasses.field(default_factory=dict)

    def total(self, split: str) -> ErrorCounts:
        """The errors of a whole split."""
        return total(self.counts[split])

    def wer(self, split: str) -> float:
        """A split's word error rate, in %."""
        return self.total(split).wer

    def results(self, split: str) -> list[Result]:
        """Each utterance's words, times and scores."""
        return list(read_results(self.folder / split))


def count_decoded(references: Mapping[str, Sequence[str]], out_dir: Path) -> dict[str, ErrorCounts]:
    """Each utterance's errors in an output folder of ``rescore``."""
    return score(references, {result.id: result.spoken for result in read_results(out_dir)})


def list_path(folder: Path | None, split: str) -> Path | None:
    """Where a folder keeps a split's N-best lists, if it has any."""
    names = (f"{split}.jsonl", f"{split}.jsonl.gz", split) if folder else ()
    return next((path for name in names if (path := Path(folder or "", name)).exists()), None)


@dataclasses.dataclass(eq=False)
class Experiment:
    """Runs the public steps on a corpus's train, dev and test splits.

    Attributes:
        folder: Keeps every stage.
        corpus_dir: The corpus, in its own layout.
        lattice_dir: Holds ``dev`` and ``test``, each a lattice file or folder.
        executor: Runs the steps' batches.
        parent: For a variant, the experiment whose features, alignments and scores it shares.
        nbest_dir: In place of lattices, holds ``dev.jsonl`` and ``test.jsonl``, or ESPnet's
            decoding folders as ``dev`` and ``test``. If it holds ``train`` too, the weights are
            first learnt from those lists.
    """

    folder: Path
    config: RecipeConfig
    corpus_dir: Path | None = None
    lattice_dir: Path | None = None
    executor: Executor | None = None
    parent: "Experiment | None" = None
    nbest_dir: Path | None = None

    def __post_init__(self) -> None:
        if self.lattice_dir and self.nbest_dir:
            raise ProsodyError("Give either --lattices or --nbest, not both")
        self.folder = Path(self.folder).absolute()
        self._root: Experiment = self.parent._root if self.parent else self
        self._sources: dict[str, Source] = {}

    def save(self) -> None:
        """Record what the experiment is, for :meth:`open`."""
        values = {name: (path := getattr(self, name)) and path.absolute() for name in _PATHS}
        config = dataclasses.asdict(self.config)
        save_settings(self.folder / "experiment.json", *_FORMAT, {**values, "config": config})

    @classmethod
    def open(cls, folder: str | Path, executor: Executor | None = None) -> "Experiment":
        """The experiment that a recipe last ran in ``folder``."""
        path = Path(folder) / "experiment.json"
        if not path.is_file():
            raise InputError(folder, "is not a recipe's --exp folder: it has no experiment.json")
        values = load_settings(path, *_FORMAT)
        paths: dict[str, Any] = {name: Path(values[name]) for name in _PATHS if values.get(name)}
        config = from_mapping(RecipeConfig, values["config"], path)
        return cls(Path(folder), config, executor=executor, **paths)

    @property
    def kind(self) -> InputKind:
        """Whether the first pass gave lattices or N-best lists."""
        return "nbest" if self.nbest_dir else "lattices"

    def variant(self, name: str, lattice_dir: Path | None = None, **model: Any) -> "Experiment":
        """The same corpus with other lattices, or other fields of the ``ModelConfig``.

        It lives in ``variants/<name>``, and makes again only the parts that differ.
        """
        config = dataclasses.replace(
            self.config, model=dataclasses.replace(self.config.model, **model)
        )
        folder, lattices = self.folder / "variants" / name, lattice_dir or self.lattice_dir
        lists = None if lattice_dir else self.nbest_dir
        return Experiment(folder, config, self.corpus_dir, lattices, self.executor, self, lists)

    def corpus_path(self, path: str | Path) -> Path:
        """Locate a path from the recipe's settings, which start at the corpus's folder."""
        return (self.corpus_dir or Path()) / path

    def cuts(self, split: str) -> CutSet:
        """Lazy, with features attached."""
        return CutSet.from_jsonl_lazy(self._root._features / split / "cuts.jsonl.gz")

    def references(self, split: str) -> dict[str, list[str]]:
        """Each cut's transcript as spoken words, by its id. It is read as its N-best list is."""
        lexicon, kind = self.lexicon, self.kind
        words = {cut.id: spoken_reference(cut, lexicon, kind) or [] for cut in self.cuts(split)}
        if kind == "nbest" and split in SPLITS:
            words |= spoken_references(self.cuts(split), lexicon, self.scored(split))
        return words

    def prepare(self) -> None:
        """Read the corpus, and extract the features of whatever audio is new or has changed."""
        config, folder = self.config, self.folder / "features"
        (folder / "stamp").unlink(missing_ok=True)
        corpus, audio = self.corpus_dir and self.corpus_dir.resolve(), self.folder / "audio"
        splits = prepare_corpus(config.corpus, corpus, audio, **config.corpus_options)
        for split, cuts in splits.items():
            logger.info("Extracting features for %s", split)
            extract(cuts, folder / split, config.model.features, self.executor)
        write_text(folder / "stamp", self._feature_stamp())

    def _feature_stamp(self) -> str:
        config, corpus = self.config, self.corpus_dir and self.corpus_dir.resolve()
        return fingerprint(config.corpus, config.corpus_options, corpus, config.model.features)

    @cached_property
    def _features(self) -> Path:
        stamp = self.folder / "features" / "stamp"
        if not stamp.exists() or stamp.read_text() != self._feature_stamp():
            self.prepare()
        return stamp.parent

    @cached_property
    def _alignment_source(self) -> str | Path | None:
        name = self.config.alignments
        return name if name in (None, "lhotse") else self.corpus_path(str(name))

    @cached_property
    def _alignment_dir(self) -> Path:
        if self.parent and self.config.model.hmm == self.parent.config.model.hmm:
            return self.parent._alignment_dir
        return self.folder / "alignments"

    @cached_property
    def lexicon(self) -> Lexicon:
        """The recipe's lexicon, with its extra words."""
        if self.parent:
            return self.parent.lexicon
        config = self.config
        lexicon = open_lexicon(config.lexicon, config.model.language, self.corpus_dir)
        return lexicon.with_words(config.extra_words)

    @property
    def lm_path(self) -> Path | None:
        """The recipe's n-gram for lattices, if it names one."""
        return find_lm(self.config.lm, self.corpus_dir) if self.config.lm else None

    @cached_property
    def model(self) -> Model:
        """Trained on the train split, as far as it is missing or stale."""
        config, folder = self.config, self.folder / "model"
        if self.parent and not folder.exists():
            copy_model(self.parent.model, folder, skipped=("systems", "defaults.json"))
        return train(
            self.cuts("train"),
            folder,
            self.lexicon,
            config.model,
            self.executor,
            lm=self.lm_path,
            alignments=self._alignment_source,
            alignment_dir=self._alignment_dir,
            nbest=None if self.parent else list_path(self.nbest_dir, "train"),
        )

    @cached_property
    def corpus(self) -> TrainingCorpus:
        """The aligned training cuts."""
        aligner, features = self.model.aligner, self.config.model.features
        cuts = training_cuts(self.cuts("train"), self.lexicon, self.config.model)
        given = (
            read_given_alignments(self._alignment_source, cuts) if self._alignment_source else None
        )
        store = align_cuts(cuts, aligner, features, self._alignment_dir, self.executor, given)
        return TrainingCorpus(cuts, store, aligner, features, self.executor, self.model.network)

    def source(self, split: str) -> Source:
        """The lattices or lists as they were given or made; ``None`` for the built-in pass."""
        if split not in self._sources:
            self._sources[split] = self._open_source(split)
        return self._sources[split]

    def _open_source(self, split: str) -> Source:
        if self.nbest_dir:
            if lists := list_path(self.nbest_dir, split):
                return NbestSource(lists)
            raise InputError(self.nbest_dir, f"should hold '{split}.jsonl', with its N-best lists")
        return self.lattices(split, self.model.lexicon)

    def lattices(self, split: str, lexicon: Lexicon) -> LatticeSource | None:
        """As :meth:`source`, for a model with this lexicon."""
        if self.lattice_dir:
            path = self.lattice_dir / split
            if not path.exists():
                raise InputError(self.lattice_dir, f"should hold '{split}', with its lattices")
        elif self.config.first_pass == "pocketsphinx":
            path = self._root.folder / "lattices" / split
            pocketsphinx.decode_cuts(self.cuts(split), path, self.executor)
        else:
            return None
        return LatticeSource(path, self.config.lattice_options, lexicon)

    def system(self, name: str) -> System:
        """A system that has been tuned for this experiment's kind of input."""
        return self.model.system(name, self.kind)

    def scored(self, split: str, scorers: Sequence[str] = ()) -> Iterator[ScoredLattice]:
        """Each cut's timed and pruned lattice, with the columns of ``scorers``."""
        return scored_lattices(self._shards(split, scorers), scorers)

    def lattices_digest(self, split: str) -> str:
        """Changes whenever the lattices of :meth:`scored` would."""
        return shards_digest(self._shards(split, ()), ())

    def utterances(self, split: str) -> Iterator[Utterance]:
        """Each cut's lattice as scorers see it."""
        for cut, scored in zip(self.cuts(split), self.scored(split)):
            yield Preparation(self.model, cut).utterance(scored.lattice, scored.from_list)

    def evaluate_all(
        self,
        systems: Mapping[str, Sequence[str]],
        splits: Sequence[str] = SPLITS,
        substitution: Substitution | None = None,
    ) -> dict[str, Evaluation]:
        """Tune each system on dev, and decode with it. What has not changed is not done again.

        Args:
            systems: Each one's column patterns, by its name.
            splits: Those to decode. Their words go to ``hyp/<split>/<system>.txt``.
            substitution: Other features for some of the scorers.
        """
        dev = self._step_arguments("dev", substitution)
        tune(self.model, systems=systems, config=self.config.tuning, **dev)
        return self.decode_all({name: self.system(name) for name in systems}, splits, substitution)

    def decode_all(
        self,
        systems: Mapping[str, System],
        splits: Sequence[str] = SPLITS,
        substitution: Substitution | None = None,
    ) -> dict[str, Evaluation]:
        """As :meth:`evaluate_all`, for systems that have their weights."""
        scorers = scorers_of(column for each in systems.values() for column in each.columns)
        found = {n: Evaluation(n, s, {}, self.folder / "decode" / n) for n, s in systems.items()}
        stored = self.model.tuned(self.kind).names
        for split in splits:
            self._shards(split, scorers, substitution)  # All at once, so each cut is aligned once.
            arguments = self._step_arguments(split, substitution)
            references, speakers = self.references(split), speakers_of(self.cuts(split))
            for name, evaluation in found.items():
                if any(id != speaker for id, speaker in speakers.items()):
                    evaluation.speakers[split] = speakers
                out_dir = evaluation.folder / split
                rescorer = Rescorer(self.model, name if name in stored else evaluation.system)
                rescorer.decode_corpus(out_dir=out_dir, against=None, **arguments)
                text = (out_dir / "spoken.txt").read_text(encoding="utf-8")
                write_text(self.folder / "hyp" / split / f"{name}.txt", text)
                evaluation.counts[split] = count_decoded(references, out_dir)
        return found

    def evaluate(
        self, name: str, patterns: Sequence[str] | None = None, splits: Sequence[str] = SPLITS
    ) -> Evaluation:
        """One system; a standard one or one of the recipe's ablations needs no ``patterns``."""
        patterns = patterns or {**SYSTEMS, **self.config.ablations}[name]
        return self.evaluate_all({name: patterns}, splits)[name]

    @staticmethod
    def compare(a: Evaluation, b: Evaluation, split: str = "test") -> Comparison:
        """How ``b`` does against ``a``, with paired tests over utterances and over speakers."""
        return compare(a.counts[split], b.counts[split], a.speakers.get(split))

    def _step_arguments(self, split: str, substitution: Substitution | None) -> dict[str, Any]:
        """What ``tune`` and ``decode_corpus`` both take."""
        return {
            "cuts": self.cuts(split),
            self.kind: self.source(split),
            "executor": self.executor,
            "cache_dir": self._root.folder / "scores" / split,
            "substitution": substitution,
        }

    def _shards(
        self, split: str, scorers: Sequence[str], substitution: Substitution | None = None
    ) -> list[Shard]:
        source, folder = self.source(split), self._root.folder / "scores" / split
        cuts = self.cuts(split)
        return score_cuts(self.model, cuts, source, scorers, folder, self.executor, substitution)
