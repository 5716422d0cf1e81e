"""Study ``chen``: the counterparts of Chen et al. (2003), Tables 2 to 6, and boundary detection."""

import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from k2_prosody.features.cut_features import load_features
from k2_prosody.features.digest import audio_digest
from k2_prosody.hmm.first_pass.decoder import FirstPass, FirstPassConfig
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.model_folder.system import SYSTEMS
from k2_prosody.phrasing.cues import CUES, BoundaryCueModel
from k2_prosody.phrasing.labels import Labeller
from k2_prosody.phrasing.phone_sets import PHONE_SETS
from k2_prosody.phrasing.tobi import cut_breaks
from k2_prosody.phrasing.transcripts import PhraseTranscript
from k2_prosody.recipes.experiment import SPLITS, Experiment
from k2_prosody.scorers.phrases import PhraseScorer, duration_examples, label_corpus
from k2_prosody.studies.chen.boundaries import (
    Words,
    best_threshold,
    detection_table,
    marked,
    paper_scores,
    timed_words,
)
from k2_prosody.studies.chen.designs import DESIGNS
from k2_prosody.studies.chen.phones import phone_tables
from k2_prosody.studies.chen.references import Reference, align_references, independent_labels
from k2_prosody.studies.chen.rhymes import plot_rhymes
from k2_prosody.studies.chen.tables import PAPER_ACCURACY, format_tables
from k2_prosody.studies.chen.texts import TextTrial, read_sentences, text_tables
from k2_prosody.studies.chen.words import WordTrial, train_bigrams, train_designs, word_tables
from k2_prosody.studies.detection import TOLERANCE_S
from k2_prosody.studies.trials import for_each_seed, headline, relative_gain
from k2_prosody.support.archive import load_settings, save_settings
from k2_prosody.support.config import fingerprint, from_mapping
from k2_prosody.support.digests import file_digest
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.parallel import evenly
from k2_prosody.tuning.corpus import speakers_of

__all__ = ["ChenOptions", "run"]

logger = logging.getLogger(__name__)

Part = Literal["detection", "lattices", "phones", "words", "overlap", "texts"]

_FORMAT = ("tables of study chen", 2)
_MAX_PHONE_CUTS = {"dev": 60, "test": 160}  # A cut has a hundred phones, so these are plenty.


@dataclass(frozen=True)
class ChenOptions:
    """The settings under ``studies.chen``.

    Attributes:
        labels: A folder with ``wavelet-dev.tsv`` and ``wavelet-test.tsv``, from the corpus folder.
        parts: What to run. ``words`` gives the headline. ``overlap`` repeats it with the dev and
            test sentences in the language model's training text, as in the paper's corpus.
            ``texts`` compares the two bigrams on the recipe's lattices, if there is a ``text``.
        dev_cuts: The first passes are tuned on this many cuts, evenly spread.
        test_cuts: They are tested on this many.
        first_pass: Settings of the plain pass of ``words`` that differ from the model's.
        phone_sets: The rows of Table 3.
        text: A table of words with boundary labels, from the corpus folder. It needs ``labels``.
        text_words: The sizes of the samples of it that bigrams learn from, beside the whole.
    """

    labels: Path | None = None
    parts: tuple[Part, ...] = get_args(Part)
    dev_cuts: int = 60
    test_cuts: int = 160
    first_pass: dict[str, Any] = field(default_factory=dict)
    phone_sets: tuple[str, ...] = tuple(PHONE_SETS)
    text: Path | None = None
    text_words: tuple[int, ...] = (20_000, 60_000, 200_000)

    def __post_init__(self) -> None:
        if min(self.dev_cuts, self.test_cuts, *self.text_words) < 1:
            raise ValueError("dev_cuts, test_cuts and text_words must be above 0")
        if self.text and not self.labels:
            raise ValueError("text needs labels, which choose the bigram's smoothing")
        if not set(self.phone_sets) <= PHONE_SETS.keys():
            raise ValueError(f"phone_sets must be some of {', '.join(PHONE_SETS)}")


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Run the parts that the options name.

    The headline is the paper's best system against its baseline, with no test sentence in the
    language model. The parts that recognise words with the designs run under every seed, and the
    others under the first.
    """
    settings = from_mapping(ChenOptions, options, "config", "studies.chen")
    joins = {"words": word_tables, "overlap": word_tables, "texts": text_tables}
    parts = [part for part in settings.parts if part != "texts" or _has_text(experiment, settings)]
    runs = for_each_seed(experiment, "chen", {"spectral": {}, "phrases": {}})
    folder, speakers = experiment.folder / "studies" / "chen", speakers_of(experiment.cuts("test"))
    results: dict[str, Any] = {}
    by_seed: dict[str, list[dict[str, Any]]] = {part: [] for part in parts if part in joins}
    for each in runs if by_seed else runs[:1]:
        study = _Study(each, settings, folder)
        if not results:
            results["reference_labels"] = study.source
            results |= {part: getattr(study, part)() for part in parts if part not in joins}
        for part, found in by_seed.items():
            found.append(getattr(study, part)())
    results |= {part: joins[part](found, speakers) for part, found in by_seed.items()}
    if "words" in results:
        baseline, best = str(DESIGNS[0]), str(DESIGNS[-1])
        row = results["words"]["table_4"][best]
        paper = relative_gain(100 - PAPER_ACCURACY[baseline], 100 - PAPER_ACCURACY[best])
        results["headline"] = headline(row["gain"], row["p"], paper)
    print(format_tables(results))
    return results


def _has_text(experiment: Experiment, options: ChenOptions) -> bool:
    if options.text and not experiment.corpus_path(options.text).is_file():
        logger.warning("No bigrams of other text: %s is not a file", options.text)
        return False
    return bool(options.text)


class _Study:
    """Has a method for each part, and aligns only the transcripts that those need."""

    def __init__(self, experiment: Experiment, options: ChenOptions, folder: Path) -> None:
        self.folder = folder
        search = asdict(experiment.config.model.first_pass) | options.first_pass
        self.first_pass = from_mapping(FirstPassConfig, search, "config", "studies.chen.first_pass")
        scorer = experiment.model.scorer("phrases")
        assert isinstance(scorer, PhraseScorer)
        self.experiment, self.options, self.scorer = experiment, options, scorer
        config = scorer.config.labels
        self.labeller, self.training = label_corpus(experiment.corpus, config)
        self.breaks = config.open_folder()
        self.cuts = {split: list(experiment.cuts(split)) for split in SPLITS}
        with_breaks = {
            split: [c for c in cuts if (self.breaks and self.breaks.marks(c)) or cut_breaks(c)]
            for split, cuts in self.cuts.items()
        }
        has_tobi = config.source != "automatic" and all(with_breaks.values())
        self.source = "ToBI" if has_tobi else "automatic"
        self.labelled_cuts = with_breaks if has_tobi else self.cuts
        config = replace(config, source="tobi" if has_tobi else "automatic")
        self.judge = Labeller(config, self.labeller.phones, self.labeller.mean_frames)
        self._aligned: dict[str, dict[str, Reference | None]] = {split: {} for split in SPLITS}

    def detection(self) -> dict[str, Any]:
        """Boundaries between the transcripts' own words, and the rhyme plot."""
        found = self._references("dev") | self._references("test")
        decoded = {id: each.decoded for id, each in found.items()}
        inputs = {id: self.labeller.inputs(each.evidence) for id, each in found.items()}
        automatic = {
            id: marked(each.decoded, self.labeller.automatic(each.evidence))
            for id, each in found.items()
        }
        tables = {}
        for source, reference in self._independent.items():
            dev = reference["dev"]
            weights = BoundaryCueModel.fit(
                np.concatenate([inputs[id][:-1] for id in dev]),
                np.array([word.boundary_after for words in dev.values() for word in words[:-1]]),
            ).weights[:-1]
            strengths = {id: values @ weights for id, values in inputs.items()}
            threshold = best_threshold(dev, decoded, strengths, 0)
            detectors = {
                "automatic labels": automatic,
                "automatic, refitted on dev": {
                    id: marked(words, strengths[id] > threshold) for id, words in decoded.items()
                },
                "joint decoding": decoded,
            }
            settings = dict(zip((*CUES, "lengthening", "threshold"), [*weights, threshold]))
            tables[source] = {**detection_table(reference, detectors, 0), "refitted": settings}
        source = next(iter(self._independent), "automatic labels")
        test = self._independent[source]["test"] if self._independent else self._words("test")
        labelled = [
            (found[id].evidence.alignment, np.array([word.boundary_after for word in words]))
            for id, words in test.items()
        ]
        figure = self.folder / "rhymes.png"
        rhymes = plot_rhymes(labelled, self.labeller.mean_frames, source, figure)
        return {"against": tables, "rhymes": rhymes, "figure": str(figure)}

    def lattices(self) -> dict[str, Any]:
        """The scorer on the recipe's own lattices: its words, and the boundaries between them."""
        plain = SYSTEMS["realigned"]
        systems = {"realigned": plain, "phrases": (*plain, "phrases.*")}
        before, after = self.experiment.evaluate_all(systems).values()
        recognised = {r.id: r.words for split in SPLITS for r in after.results(split)}
        comparison = self.experiment.compare(before, after)
        return {
            "accuracy": {each.name: 100 - each.wer("test") for each in (before, after)},
            "gain": comparison.relative_gain,
            "p": comparison.wilcoxon_p,
            "initial": paper_scores(self._words("test"), recognised, "initial"),
            "final": paper_scores(self._words("test"), recognised, "final"),
            "against": {
                source: detection_table(reference, {"joint decoding": recognised}, TOLERANCE_S)
                for source, reference in self._independent.items()
            },
        }

    def phones(self) -> dict[str, Any]:
        """Tables 2 and 3."""
        return self._cached("phones", self._phone_tables, self.options.phone_sets)

    def words(self) -> dict[str, Any]:
        """Tables 4 to 6."""
        return self._cached("words", lambda: self._word_tables(overlap=False), self.first_pass)

    def overlap(self) -> dict[str, Any]:
        """Tables 4 to 6 with a contaminated language model, to show what recurring stories do."""
        return self._cached("overlap", lambda: self._word_tables(overlap=True), self.first_pass)

    def texts(self) -> dict[str, Any]:
        """The two bigrams on equal text, at each size."""
        experiment, options = self.experiment, self.options
        assert options.text and options.labels
        labels = [experiment.corpus_path(options.labels) / f"wavelet-{s}.tsv" for s in SPLITS]
        paths = [experiment.corpus_path(options.text), *labels]

        def compute() -> dict[str, Any]:
            logger.info("Counting bigrams on %s, and decoding with each", paths[0].name)
            text, dev, test = (read_sentences(p, experiment.config.model.language) for p in paths)
            seed, model = experiment.config.model.hmm.seed, experiment.model
            trial = TextTrial.of(model, self._durations, text, dev, options.text_words, seed)
            return trial.run(experiment, test)

        lattices = [experiment.lattices_digest(split) for split in SPLITS]
        references = [experiment.references(split) for split in SPLITS]
        inputs = [*map(file_digest, paths)], options.text_words, lattices, references
        return self._cached("texts", compute, inputs)

    def _phone_tables(self) -> dict[str, Any]:
        logger.info("Recognising phones with each phone set")
        model, examples = self.experiment.model, {}
        for split, limit in self._limits.items():
            transcripts = self._transcripts(split, min(limit, _MAX_PHONE_CUTS[split]))
            examples[split] = [
                (model.hmm.log_likelihoods(load_features(cut, model.config.features)), transcript)
                for cut in self.cuts[split]
                if (transcript := transcripts.get(cut.id)) and transcript.is_complete
            ]
        dev, test = examples.values()
        phone_sets = {name: PHONE_SETS[name] for name in self.options.phone_sets}
        config = self.scorer.config.durations
        tables = phone_tables(model.hmm, self._examples, dev, test, phone_sets, config)
        return {**tables, "utterances": len(test)}

    def _word_tables(self, overlap: bool) -> dict[str, Any]:
        model, executor = self.experiment.model, self.experiment.executor
        dev, test = (self._transcripts(split, limit) for split, limit in self._limits.items())
        logger.info("Tuning eight designs on %d cuts, and testing on %d", len(dev), len(test))
        training = [transcript for _, transcript in self.training]
        if overlap:
            training += [*dev.values(), *test.values()]
        bigrams = train_bigrams(
            [(each.words, each.boundary_after) for each in training],
            [(each.words, each.boundary_after) for each in dev.values()],
        )
        first_pass = FirstPass(model.hmm, model.lexicon, bigrams["PI"].plain, self.first_pass)
        trial = WordTrial(model, first_pass, bigrams, self._durations)
        dev_cuts = [(cut, dev[cut.id].words) for cut in self.cuts["dev"] if cut.id in dev]
        weights = trial.tune(dev_cuts, executor)
        test_cuts = [cut for cut in self.cuts["test"] if cut.id in test]
        reference = self._words("test", self.options.test_cuts)
        tables = trial.tables(test_cuts, reference, weights, executor)
        return {**tables, "bigram": asdict(bigrams["PD"].config)}

    def _cached(self, part: str, compute: Callable[[], Any], settings: Any) -> dict[str, Any]:
        """Keep a part's tables for a rerun, under a digest of all that they were made from."""
        inputs = [
            (audio_digest(cut), words[cut.id])
            for split, limit in self._limits.items()
            for words in [self._words(split, limit)]
            for cut in self.cuts[split]
            if cut.id in words
        ]
        stamp = self.experiment.model.stamps["scorers/phrases"]
        path = self.folder / f"{part}-{fingerprint(_FORMAT, stamp, settings, inputs)}.json"
        if not path.exists():
            save_settings(path, *_FORMAT, {"tables": compute()})
        return load_settings(path, *_FORMAT)["tables"]

    def _references(self, split: str, limit: int | None = None) -> dict[str, Reference]:
        """Of every cut, or of ``limit`` of those that have labels."""
        cuts = evenly(self.labelled_cuts[split], limit) if limit else self.cuts[split]
        aligned = self._aligned[split]
        new = [cut for cut in cuts if cut.id not in aligned]
        aligned |= align_references(self.experiment, new, self.breaks)
        found = {cut.id: each for cut in cuts if (each := aligned[cut.id])}
        if not found:
            raise ProsodyError(f"Study chen needs transcripts, and no {split} cut's fits its audio")
        return found

    def _transcripts(self, split: str, limit: int | None = None) -> dict[str, PhraseTranscript]:
        references = self._references(split, limit).items()
        return {id: t for id, each in references if (t := self.judge.transcript(each.evidence))}

    def _words(self, split: str, limit: int | None = None) -> Words:
        return {
            id: timed_words(each.alignment.segments, each.boundary_after)
            for id, each in self._transcripts(split, limit).items()
        }

    @property
    def _limits(self) -> dict[str, int]:
        return {"dev": self.options.dev_cuts, "test": self.options.test_cuts}

    @cached_property
    def _independent(self) -> dict[str, dict[str, Words]]:
        """Labels that no detector here has made, by their source and split."""
        sources: dict[str, dict[str, Words]] = {}
        if self.source == "ToBI":
            sources["ToBI"] = {split: self._words(split) for split in SPLITS}
        if self.options.labels:
            folder = self.experiment.corpus_path(self.options.labels)
            if folder.is_dir():
                sources["wavelet labels"] = {
                    s: independent_labels(folder / f"wavelet-{s}.tsv", self._references(s))
                    for s in SPLITS
                }
            else:
                logger.warning("%s is not a folder, so its labels are not scored against", folder)
        return sources

    @cached_property
    def _examples(self) -> list[tuple[np.ndarray, PhraseTranscript]]:
        limit = self.scorer.config.duration_cuts
        return duration_examples(self.experiment.corpus, self.training, limit)

    @cached_property
    def _durations(self) -> dict[tuple[str, str], Durations]:
        config = self.scorer.config.durations
        return train_designs(self.experiment.model.hmm, self._examples, config)
