"""``Rescorer``: a trained and tuned model, applied to lattices or N-best lists."""

import dataclasses
import logging
import shutil
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, overload

import numpy as np

from k2_prosody.decoding.best_path import best_result
from k2_prosody.decoding.description import describe_result
from k2_prosody.decoding.inputs import (
    Hypotheses,
    Lattices,
    Lists,
    check_lattices,
    kind_of,
    open_inputs,
    paired,
)
from k2_prosody.decoding.preparation import Preparation, check_audio
from k2_prosody.decoding.punctuation import check_punctuates
from k2_prosody.decoding.rescored_lattices import rescored_fsas, rescored_lattice
from k2_prosody.decoding.score_cache import (
    Substitution,
    score_cuts,
    scored_lattices,
    shards_digest,
)
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.decoding.shards import decode_shards
from k2_prosody.lattice.formats import writing
from k2_prosody.lattice.formats.icefall.conversion import IcefallBatch, IcefallOptions, from_icefall
from k2_prosody.lattice.formats.nbest.lists import NbestList
from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.lattice.formats.sources import LatticeSource
from k2_prosody.model_folder.copying import check_writable
from k2_prosody.model_folder.model import WORD_PROSODY, Model
from k2_prosody.model_folder.system import System
from k2_prosody.model_folder.tuned_systems import InputKind
from k2_prosody.output.annotation_folder import write_annotations
from k2_prosody.output.formats import suffixes_of
from k2_prosody.output.result import Result, describable
from k2_prosody.output.run_folder import Run, write_results
from k2_prosody.output.summary import Summary
from k2_prosody.support.atomic import write_json
from k2_prosody.support.config import fingerprint
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.support.left_out import LeftOut

if TYPE_CHECKING:
    import k2
    from lhotse.cut import Cut

__all__ = ["Rescorer"]

logger = logging.getLogger(__name__)

_LIST_SCORE = {"first_pass.am": 1.0}
_BORROWED_SHARE = 0.25  # of weights that were tuned for lattices, when they are used on lists


class Rescorer:
    """A model with one of its tuned systems. Open one with :meth:`load`.

    Args:
        model: A trained model.
        system: Weights, or the name of a tuned system. With none, the model's best for the
            kind of input that it is given.
        prosody_weight: See :meth:`load`.
        punctuate: See :meth:`load`.

    Example:
        >>> from lhotse import Recording
        >>> from k2_prosody import NbestList
        >>> cut = Recording.from_file("docs/example/audio/austen5.flac").to_cut()
        >>> texts = ["He might even have been paid a tribute himself."]
        >>> texts.append("He might even have been made amiable himself.")
        >>> nbest = NbestList.from_texts(cut.id, texts)
        >>> (result,) = Rescorer.load("english").decode([nbest], [cut])
        >>> result.text
        'He might even have been made amiable himself.'
    """

    def __init__(
        self,
        model: Model,
        system: System | str | None = None,
        prosody_weight: float = 1.0,
        punctuate: bool = False,
    ) -> None:
        self.model, self._choice, self._share = model, system, prosody_weight
        self._punctuates = punctuate
        if punctuate:
            check_punctuates(model)
        self._systems: dict[InputKind, tuple[str, System]] = {}

    @classmethod
    def load(
        cls,
        folder: str | Path,
        system: str | None = None,
        prosody_weight: float = 1.0,
        punctuate: bool = False,
    ) -> "Rescorer":
        """Open a model. Only the scorers that the system uses are ever read.

        Args:
            folder: What ``train`` and ``tune`` wrote, or ``"english"`` for the ready model.
            system: The name of a tuned system. By default the model uses its best for lattices
                and its best for N-best lists.
            prosody_weight: Moves between the first pass's own best words (0, which needs no
                tuning) and the tuned system (1). In a list, those are the words with the highest
                score, wherever they stand.
            punctuate: Write each result's text with commas, full stops, question marks and
                capitals, from the voice, the words and any marks that a list has. The same words
                are chosen either way.

        Raises:
            ProsodyError: It is no model, it has no such system that is up to date, or it
                cannot punctuate.
        """
        import_k2()
        rescorer = cls(Model(folder), system, prosody_weight, punctuate)
        rescorer.system  # noqa: B018 - a wrong name is refused now, and not at the first batch
        return rescorer

    @property
    def system(self) -> System:
        """The weights for lattices, or those for lists if the model was tuned only for them."""
        lists = self.model.tuned("nbest")
        name = self._choice if isinstance(self._choice, str) else lists.default
        only_lists = name in lists.names and self.model.tuned().record(self._name_for()) is None
        return self._named_system("nbest" if only_lists else "lattices")[1]

    @overload
    def decode(
        self,
        lattices: "Hypotheses | k2.Fsa",
        cuts: Iterable["Cut"],
        icefall: IcefallOptions | None = None,
        as_fsa: Literal[False] = False,
    ) -> list[Result]: ...

    @overload
    def decode(
        self,
        lattices: "k2.Fsa",
        cuts: Iterable["Cut"],
        icefall: IcefallOptions,
        as_fsa: Literal[True],
    ) -> dict[str, "k2.Fsa"]: ...

    def decode(
        self,
        lattices: "Hypotheses | k2.Fsa",
        cuts: Iterable["Cut"],
        icefall: IcefallOptions | None = None,
        as_fsa: bool = False,
    ) -> list[Result] | dict[str, "k2.Fsa"]:
        """Choose the words of each utterance of a batch. The inputs are not changed.

        Args:
            lattices: N-best lists or word lattices, whose ids are those of the cuts or of their
                supervisions. A list is an ``NbestList``, or a dict in the form of a line of an
                ``--nbest`` file. Or the ``FsaVec`` that an icefall decoding script made.
            cuts: With audio, or with the features that ``extract`` stored.
            icefall: How to read an ``FsaVec``.
            as_fsa: For an ``FsaVec``, return ``{"prosody": best paths}`` instead, as icefall's
                rescoring functions do. An empty lattice gives an empty path.

        Returns:
            A :class:`Result` for each utterance, in the order of the cuts or of the ``FsaVec``.
        """
        if as_fsa and not isinstance(lattices, import_k2().Fsa):
            raise ProsodyError("as_fsa needs the lattices to be a k2.Fsa")
        utterances, scored, system, batch = self._scored(lattices, cuts, icefall)
        labeller = self.model.labeller if self._punctuates else None
        results = [
            describable(
                best_result(each, system, labeller), partial(describe_result, cut, model=self.model)
            )
            for cut, each in zip(utterances, scored)
        ]
        if as_fsa and batch:
            return {"prosody": batch.to_fsa([np.array(result.arcs, int) for result in results])}
        return results

    def rescore(
        self,
        lattices: "Hypotheses | k2.Fsa",
        cuts: Iterable["Cut"],
        icefall: IcefallOptions | None = None,
        words: "k2.SymbolTable | None" = None,
    ) -> "k2.Fsa":
        """Return whole rescored lattices, for a k2 pipeline to go on with.

        ``k2.shortest_path`` on the result gives the words of :meth:`decode`, unless the system
        decodes by consensus or keeps the recogniser's own choice.

        Args:
            lattices: As for :meth:`decode`.
            cuts: As for :meth:`decode`.
            icefall: How to read an ``FsaVec``.
            words: Numbers the words. By default that is the ``words.txt`` of an HLG or LG
                graph. Words that the table lacks are numbered after its last.

        Returns:
            An ``FsaVec`` on the CPU, in the order of :meth:`decode`'s results, with one arc for
            each word or pause. ``labels`` and ``aux_labels`` are word ids, with 0 for a pause,
            and ``aux_labels_sym`` spells them. ``start_frames`` and ``end_frames`` are ``int32``
            times in 10 ms frames. ``scores`` is the sum of four weighted ``float32`` attributes:
            ``lm_scores``, ``prosody_scores``, ``template_scores``, and ``am_scores``, which holds
            every acoustic model's score and the word and pause penalties. An utterance with no
            hypothesis has a single path with no word.
        """
        _, scored, system, batch = self._scored(lattices, cuts, icefall)
        if not scored:
            raise ProsodyError("There are no lattices to rescore")
        ids: dict[str, int] = {}
        if words is not None:
            ids = {word: words[word] for word in words.symbols}
        elif batch and icefall and icefall.has_words:
            ids = {word: id for id, word in icefall.table("words")[0].items()}
        segments = [each.lattice.segments for each in scored]
        new = sorted({word for each in segments for word in each.words()} - set(ids))
        ids |= {word: id for id, word in enumerate(new, max(ids.values(), default=0) + 1)}
        kinds = {
            f"{name}.{column}": kind
            for name in system.scorers
            for column, kind in self.model.scorer(name).columns.items()
        }
        return rescored_fsas(scored, system, kinds, ids)

    def decode_corpus(
        self,
        cuts: "str | Path | Iterable[Cut]",
        out_dir: str | Path,
        lattices: Lattices | None = None,
        nbest: Lists | None = None,
        *,
        lattice_options: LatticeOptions | None = None,
        textgrids: bool = False,
        write_lattices: str | Path | None = None,
        against: str | None = "baseline",
        executor: Executor | None = None,
        cache_dir: Path | None = None,
        substitution: Substitution | None = None,
        formats: Sequence[str] = (),
        track: int | None = None,
    ) -> Summary:
        """Decode any number of cuts into a folder, as the command ``rescore`` does.

        The cuts are streamed, and a run that was killed resumes.

        Args:
            cuts: A ``CutSet``, a Lhotse manifest, a Kaldi data folder, or what ``extract`` wrote.
            out_dir: Gets ``text``, CTM files, supervisions, and what ``report`` needs.
            lattices: SLF or Kaldi lattices: a file, a folder or an ``.scp`` list.
            nbest: N-best lists: a JSON Lines file, an ESPnet folder, or the lists themselves.
                With neither these nor lattices, the built-in first pass is used.
            lattice_options: How to read the lattices.
            textgrids: Whether to write a TextGrid of each utterance's words too.
            write_lattices: Where to write the rescored lattices: a folder for SLF files, or a
                Kaldi archive such as ``lat.1.gz``.
            against: The system that ``report`` will compare with. If the model lacks it, that
                is the first pass itself. ``None`` saves the time of decoding with it.
            executor: Runs batches of cuts. With none, this process does.
            cache_dir: Keeps the scores for later calls, which then redo only what has changed.
            substitution: Other features for some scorers, in a control experiment.
            formats: Some of ``json``, ``textgrid``, ``ctm``, ``srt``, ``vtt``, ``csv``, ``png``,
                ``pdf`` and ``svg``. The folder ``annotations`` then gets
                what ``annotate`` writes, for the chosen words.
            track: The sound track, from 0, if ``cuts`` names video files that have several.

        Returns:
            What happened to the utterances.
        """
        model, out_dir, left_out = self.model, Path(out_dir), LeftOut(quiet=True)
        suffixes = suffixes_of(formats)
        check_writable(out_dir)
        if (out_dir / "wav.scp").exists():
            raise InputError(out_dir, "is a Kaldi data folder, whose text would be overwritten")
        utterances, source = open_inputs(
            model, cuts, lattices, nbest, lattice_options, left_out, track
        )
        name, system = self._named_system(kind_of(source))
        weights, baseline = {name: system.weights}, None
        if against:
            is_tuned = model.tuned(kind_of(source)).record(against) is not None
            other = Rescorer(model, against, prosody_weight=is_tuned)
            against, baseline = other._named_system(kind_of(source))
            weights[against] = baseline.weights
        scorers = list(
            dict.fromkeys([*self._scorers(system), *(baseline.scorers if baseline else ())])
        )
        cache = cache_dir or out_dir / ".scores"
        shards = score_cuts(model, utterances, source, scorers, cache, executor, substitution)
        inputs = fingerprint(system, baseline, textgrids, shards_digest(shards, scorers))
        run = Run(
            out_dir, name, against, weights, model.config.features, model.config.language, inputs
        )
        if cache_dir and _is_written(run):
            summary = run.summary()
        else:
            (out_dir / "run.json").unlink(missing_ok=True)
            workers = executor if len(shards) > 1 else None
            punctuator = model if self._punctuates else None
            decoded = decode_shards(shards, system, baseline, workers, punctuator)
            summary = write_results(out_dir, utterances, decoded, textgrids)
            summary.left_out = left_out.causes
            write_json(out_dir / "summary.json", dataclasses.asdict(summary))
            run.save()
        if suffixes:
            chosen, folder = zip(utterances, run.results()), out_dir / "annotations"
            write_annotations(chosen, describe_result, model, folder, suffixes, LeftOut(), executor)
        if write_lattices:
            rescored = (rescored_lattice(each, system) for each in scored_lattices(shards, scorers))
            origin = source if isinstance(source, LatticeSource) else None
            writing.write_lattices(write_lattices, rescored, source=origin)
        if not cache_dir:
            shutil.rmtree(cache)
        return summary

    def _scorers(self, system: System) -> list[str]:
        return [*system.scorers, *[WORD_PROSODY] * self._punctuates]

    def _name_for(self, kind: InputKind = "lattices") -> str:
        return self._choice if isinstance(self._choice, str) else self.model.tuned(kind).default

    def _named_system(self, kind: InputKind) -> tuple[str, System]:
        if kind not in self._systems:
            if not self._share:
                found = "first pass", System(dict(_LIST_SCORE)) if kind == "nbest" else System()
            elif isinstance(self._choice, System):
                found = "custom", self._choice.scaled(self._share)
            elif kind == "nbest" and not self.model.tuned(kind).names and self.model.systems:
                found = self._name_for(), self._borrowed()
            else:
                name = self._name_for(kind)
                found = name, self.model.system(name, kind).scaled(self._share)
            self._systems[kind] = found
        return self._systems[kind]

    def _borrowed(self) -> System:
        """Weights for lists, from a model that was tuned only for lattices.

        A list's scores are log probabilities, so they keep a weight of 1. A recogniser that
        makes lists is as a rule the stronger, so the scorers get less say than on lattices.
        """
        system = self.model.system(self._name_for())
        logger.warning(
            "%s was not tuned for N-best lists, so its weights for lattices are used, scaled down. "
            "For better results run `tune` with --nbest.",
            self.model.name,
        )
        share = _BORROWED_SHARE * self._share * bool(system.scorers)
        weights = {column: share * weight for column, weight in system.weights.items()}
        return System(weights | {"first_pass.am": 1.0, "first_pass.lm": 1.0})

    def _scored(
        self, given: "Hypotheses | k2.Fsa", cuts: Iterable["Cut"], icefall: IcefallOptions | None
    ) -> tuple[list["Cut"], list[ScoredLattice], System, IcefallBatch | None]:
        batch = None
        if not isinstance(given, import_k2().Fsa):
            pairs = paired(given, cuts)
        elif icefall is None:
            raise ProsodyError("To read a k2.Fsa, pass icefall=IcefallOptions(...)")
        else:
            batch = from_icefall(given, cuts, icefall, self.model.lexicon)
            pairs = list(zip(batch.cuts, batch.lattices))
        if not pairs:
            return [], [], System(), batch
        are_lists = {isinstance(each, NbestList) for _, each in pairs}
        if len(are_lists) > 1:
            raise ProsodyError("Pass either lattices or N-best lists in one call, not both")
        system = self._named_system("nbest" if True in are_lists else "lattices")[1]
        check_lattices((cut for cut, _ in pairs), {cut.id: each for cut, each in pairs}.__getitem__)
        scored = []
        for cut, each in pairs:
            preparation = Preparation(self.model, cut)
            lattice = preparation.lattice({cut.id: each}.__getitem__)
            scored.append(preparation.score(lattice, self._scorers(system)))
        check_audio(scored)
        return [cut for cut, _ in pairs], scored, system, batch


def _is_written(run: Run) -> bool:
    return (run.folder / "run.json").exists() and Run.open(run.folder) == run
