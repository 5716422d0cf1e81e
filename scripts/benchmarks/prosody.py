"""The labels of `word_prosody` against people's, beside the plainest rules and Whisper's own marks.

The dev half of the speakers of `tunes` is every second one in alphabetical order, from the first.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from lhotse.cut import Cut
from scipy.special import expit, logsumexp

from benchmarks import DATA
from benchmarks.annotate import ranking
from k2_prosody import annotate, read_nbest
from k2_prosody.corpora.cuts import read_cuts
from k2_prosody.corpora.librispeech import prepare_librispeech
from k2_prosody.decoding.best_path import best_result
from k2_prosody.decoding.preparation import Preparation
from k2_prosody.decoding.punctuation import best_marks
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.evaluation.calibration import calibration
from k2_prosody.evaluation.wer import align_words, count_errors, total
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.model_folder.model import WORD_PROSODY, Model
from k2_prosody.scorers.protocol import speaker_of
from k2_prosody.studies.hirose.tunes import FALLS, RISE, read_tunes
from k2_prosody.studies.word_labels import read_word_labels
from k2_prosody.support.parallel import batches
from k2_prosody.support.tables import format_table
from k2_prosody.text.normalise import normalise, spoken_tokens
from k2_prosody.text.punctuation import COMMA, FULL_STOP, NONE, QUESTION
from k2_prosody.text.transcripts import cut_text, read_transcripts
from k2_prosody.word_prosody.labelled_text import LabelledText
from k2_prosody.word_prosody.labeller import Labeller, MarkOdds, WordLabels, read_words
from k2_prosody.word_prosody.spoken_words import SpokenWords

_PARAGRAPH = 4  # utterances

Marked = tuple[Sequence[str], Sequence[int]]


@dataclass(frozen=True)
class Heard:
    """One utterance: its true text, what `annotate` measured, and what Whisper made of it."""

    true: LabelledText
    spoken: SpokenWords
    whisper: str = ""
    scored: ScoredLattice | None = None


Sets = Mapping[str, Sequence[Heard]]


class _Listening(Model):
    """A model that keeps the words which `annotate` last gave its labeller."""

    @property
    def labeller(self) -> Any:
        return self

    def __getattr__(self, name: str) -> Any:
        return getattr(self.scorer(WORD_PROSODY).labeller, name)

    def label(self, spoken: SpokenWords) -> WordLabels:
        self.spoken = spoken
        return self.scorer(WORD_PROSODY).labeller.label(spoken)


class _WordsAlone(Labeller):
    def label(self, spoken: SpokenWords) -> WordLabels:
        none, comma, full_stop, question, accent = read_words(self.text_networks, spoken.words).T
        any_mark = logsumexp([comma, full_stop, question], axis=0) - none
        is_question = (question - full_stop)[:, None]
        odds = MarkOdds(any_mark, np.logaddexp(full_stop, question) - comma, is_question)
        return WordLabels(expit(accent), ["fall"] * len(spoken), expit(any_mark), odds)


def run(arguments: Sequence[str]) -> dict[str, Any]:
    parser = argparse.ArgumentParser("bench.py prosody", description=__doc__)
    parser.add_argument("split", choices=["dev", "test"])
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--model", default="english")
    parser.add_argument("--tunes-lists", type=Path, help="`k2-prosody whisper`'s lists for tunes")
    parser.add_argument("--without-pitch", type=Path, help="a model from scripts/without_pitch.py")
    options = parser.parse_args(arguments)
    model = Model(options.model)
    systems = {"ours": (model.labeller, sets := _listen(options.model, options))}
    if folder := options.without_pitch:
        systems["without pitch"] = Model(folder).labeller, _listen(folder, options)
    systems["words alone"] = _WordsAlone(**vars(model.labeller)), sets
    tables = figures(systems, model, options.data, options.split)
    for title, table in tables.items():
        print(format_table(title, table), end="\n\n")
    return tables


def figures(
    systems: Mapping[str, tuple[Labeller, Sets]], model: Model, data: Path, split: str
) -> dict[str, Any]:
    """Each table by its title, given each labeller with the measurements that it reads."""
    system, (ours, sets) = model.system(None, "nbest"), systems["ours"]
    tunes = read_tunes(data / "tunes" / "labels.tsv")

    def from_words(labeller: Labeller, heard: Heard) -> Marked:
        return heard.spoken.words, best_marks(labeller.label(heard.spoken).marks, labeller.rules)

    def from_list(labeller: Labeller, heard: Heard) -> Marked:
        return _marked(best_result(heard.scored, system, labeller).text)

    def at_pauses(heard: Heard) -> Marked:
        return heard.spoken.words, [*(heard.spoken.gaps[1:-1] > 0) * COMMA, FULL_STOP]

    rows = {name: (partial(from_words, by), own) for name, (by, own) in systems.items()}
    rows["any pause"] = at_pauses, sets
    list_rows = {f"lists, {k}": (partial(from_list, by), own) for k, (by, own) in systems.items()}
    list_rows["Whisper's own"] = lambda heard: _marked(heard.whisper), sets
    tables: dict[str, Any] = {}
    for name in "LibriSpeech", "paragraphs", "Common Voice", "tunes":
        table = tables[f"Marks in {name}"] = {}
        rates = partial(_tune_marks, tunes=tunes) if name == "tunes" else _mark_rates
        for row, (mark, own) in (rows | list_rows if sets[name][0].scored else rows).items():
            heard = [each for each in own[name] if name == "tunes" or each.true.marks.any()]
            table[row] = rates(heard, list(map(mark, heard)))
    wavelet = read_word_labels(data / "labels" / f"wavelet-{split}.tsv")
    tables["Prominence"] = {
        name: _prominence(own, lambda spoken, by=by: by.label(spoken).prominence, tunes, wavelet)
        for name, (by, own) in systems.items()
    } | {"the longest word": _prominence(sets, itemgetter("log_frames"), tunes, wavelet)}
    for name, (by, own) in list(systems.items())[:-1]:  # The words alone have no tune.
        tables[f"Intonation in % of each tune, {name}"] = _intonation(own["tunes"], by, tunes)
    tables["Break strength"] = {"ours": _breaks(sets["LibriSpeech"], ours)}
    tables["WER of lists"] = {
        name: {
            row: total(
                count_errors(each.true.words, normalise(best_result(each.scored, system, own).text))
                for each in sets[name]
            ).wer
            for row, own in (("as written", None), ("punctuated", ours))
        }
        for name in ("LibriSpeech", "Common Voice")
    }
    return tables


def _listen(name: str | Path, options: argparse.Namespace) -> Sets:
    model, data, split = _Listening(name), options.data, options.split
    scorers = [*model.system(None, "nbest").scorers, WORD_PROSODY]

    def heard(audio: Cut | Path, id: str, text: str) -> Heard:
        true = LabelledText.of(id, spoken_tokens(text))
        model.spoken = SpokenWords.silence(0)
        annotate(audio, " ".join(true.words), model)
        return Heard(true, model.spoken)

    def with_lists(cuts: Iterable[Cut], path: Path | None, texts: Mapping[str, str]) -> list[Heard]:
        lists, found = {each.id: each for each in read_nbest(path)} if path else {}, []
        for cut in cuts:
            each = heard(cut, cut.id, texts.get(cut.id) or cut_text(cut))
            if lists:
                preparation = Preparation(model, cut)
                scored = preparation.score(preparation.lattice(lists.__getitem__), scorers)
                each = replace(each, whisper=lists[cut.id].hypotheses[0].text, scored=scored)
            found.append(each)
        return found

    def paragraph(cuts: Sequence[Cut]) -> Heard:
        with tempfile.TemporaryDirectory() as folder:
            path, text = Path(folder, "joined.wav"), " ".join(texts[cut.id] for cut in cuts)
            soundfile.write(path, np.concatenate([*map(cut_audio, cuts)]), cuts[0].sampling_rate)
            return heard(path, cuts[0].id, text)

    punctuated = read_transcripts(data / "labels" / f"punctuated-{split}.txt")
    texts = {id: " ".join(words) for id, words in punctuated.items()}
    books = sorted(prepare_librispeech(data / "librispeech")[split], key=lambda cut: cut.id)
    by_speaker = groupby((cut for cut in books if cut.id in texts), speaker_of)
    acted = list(read_cuts(data / "tunes"))
    half = sorted(set(map(speaker_of, acted)))[split == "test" :: 2]
    voices = data / "commonvoice"
    return {
        "LibriSpeech": with_lists(books, data / "nbest" / f"{split}.jsonl", texts),
        "paragraphs": [paragraph(run) for _, own in by_speaker for run in batches(own, _PARAGRAPH)],
        "Common Voice": with_lists(read_cuts(voices / split), voices / f"nbest/{split}.jsonl", {}),
        "tunes": with_lists((c for c in acted if speaker_of(c) in half), options.tunes_lists, {}),
    }


def _marked(text: str) -> Marked:
    labelled = LabelledText.of("", spoken_tokens(text))
    return labelled.words, labelled.marks


def _paired(true: Sequence[str], found: Sequence[str]) -> np.ndarray:
    """``int[2, N]``: the places of the words that stand for each other, right or wrong."""
    pairs = [(a, b) for a, b, _ in align_words(true, found) if a is not None and b is not None]
    return np.array(pairs, int).reshape(-1, 2).T


def _mark_rates(heard: Sequence[Heard], found: Sequence[Marked]) -> dict[str, Any]:
    """F1 in %. Only questions are also counted after an utterance's last word."""
    rows = []
    for each, (words, marks) in zip(heard, found):
        true = each.true.marks
        for a, b, _ in align_words(each.true.words, words):
            is_inner = a != len(true) - 1 and b != len(words) - 1
            rows.append((NONE if a is None else true[a], NONE if b is None else marks[b], is_inner))
    true, ours, is_inner = np.array(rows, int).T

    def f1(wanted: np.ndarray, given: np.ndarray, counts: Any = 1) -> float:
        return 200 * (wanted * given * counts).sum() / max(((1 * wanted + given) * counts).sum(), 1)

    return {
        "any mark": f1(true > NONE, ours > NONE, is_inner),
        "comma": f1(true == COMMA, ours == COMMA, is_inner),
        "full stop": f1(true == FULL_STOP, ours == FULL_STOP, is_inner),
        "question": f1(true == QUESTION, ours == QUESTION),
        "false questions": int(((ours == QUESTION) & (true != QUESTION)).sum()),
    }


def _tune_marks(
    heard: Sequence[Heard], found: Sequence[Marked], tunes: Mapping[str, tuple[str, int]]
) -> dict[str, float]:
    asks = np.array([QUESTION in list(marks) for _, marks in found])
    tune = np.array([tunes[each.true.name][0] for each in heard])
    groups = {"% of rises with ?": tune == RISE, "% of falls with ?": np.isin(tune, FALLS)}
    return {name: 100 * asks[chosen].mean() for name, chosen in groups.items()}


def _intonation(
    heard: Sequence[Heard], labeller: Labeller, tunes: Mapping[str, tuple[str, int]]
) -> dict[str, Any]:
    found = np.array([labeller.label(each.spoken).tunes[-1] for each in heard])
    tune = np.array([tunes[each.true.name][0] for each in heard])
    groups = {"yes/no rises": tune == RISE, "falls": np.isin(tune, FALLS)}
    groups |= {"rise-fall-rises": tune == "RFR", "contradictions": tune == "Contradiction Contour"}
    return {
        name: {"count": int(chosen.sum())}
        | {k: 100 * (found[chosen] == k).mean() for k in ("rise", "fall", "fall-rise", "level")}
        for name, chosen in groups.items()
    }


def _prominence(
    sets: Sets,
    prominence: Callable[[SpokenWords], np.ndarray],
    tunes: Mapping[str, tuple[str, int]],
    wavelet: Mapping[str, Sequence[Any]],
) -> dict[str, float]:
    whole = [each for each in sets["tunes"] if each.spoken.words == each.true.words]
    values = [prominence(each.spoken) for each in whole]
    accent = np.array([tunes[each.true.name][1] for each in whole])
    is_found = np.array([np.argmax(each) for each in values]) == accent
    ours, theirs = [], []
    for each in sets["LibriSpeech"]:
        if labels := wavelet.get(each.true.name):
            places, own = _paired([label.word for label in labels], each.spoken.words)
            ours += prominence(each.spoken)[own].tolist()
            theirs += [labels[place].prominence for place in places]
    return {
        "verb or object, AUC": ranking(np.array([v[1] - v[-1] for v in values]), accent == 1)[
            "auc"
        ],
        "% of main accents found": 100 * is_found.mean(),
        "% of those on the verb": 100 * is_found[accent == 1].mean(),
        "r with automatic labels": np.corrcoef(ours, theirs)[0, 1],
    }


def _breaks(heard: Sequence[Heard], labeller: Labeller) -> dict[str, float]:
    strengths, is_marked = [], []
    for each in heard:
        if each.true.marks.any():
            places, own = _paired(each.true.words, each.spoken.words)[:, :-1]
            strengths += labeller.label(each.spoken).break_strength[own].tolist()
            is_marked += (each.true.marks[places] > NONE).tolist()
    found, strength = calibration(strengths, is_marked), np.array(strengths)
    is_graded = (strength > 0.1) & (strength < 0.9)
    return {
        "calibration error, points": 100 * found.ece,
        "% from 0.1 to 0.9": 100 * is_graded.mean(),
    }
