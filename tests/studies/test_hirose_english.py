"""Hirose's study on speech whose labels belong to words: junctures, questions and accents."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from k2_prosody.intonation.contour import Contour
from k2_prosody.intonation.fujisaki import Commands
from k2_prosody.lattice.segments import Segments
from k2_prosody.studies import hirose
from k2_prosody.studies.hirose.junctures import Junctures, juncture_table
from k2_prosody.studies.hirose.tunes import Sentence, Shifts, read_tunes, tune_tables
from k2_prosody.support.errors import InputError


def twelve_words(random, dips):
    """Words of 300 ms. Half of the boundaries have a pause, and F0 may dip at the others."""
    kind = random.choice(3, 11, p=[0.6, 0.2, 0.2])  # No boundary, one with a pause, one without.
    ends = 30 * np.arange(1, 13) + 30 * np.cumsum([0, *(kind == 1)])
    frames = np.column_stack([ends[:-1], ends[:-1] + 30 * (kind == 1)])
    log_f0 = 5 + random.normal(0, 0.005, ends[-1])
    for (end, start), own in zip(frames, kind):
        log_f0[end:start] = np.nan
        log_f0[end - 10 : end + 10] -= 0.2 * np.hanning(20) * (dips and own == 2)
    return Junctures.of(Contour(log_f0), np.zeros(len(log_f0)), frames, kind > 0)


@pytest.mark.parametrize("dips", [True, False])
def test_f0_adds_to_pauses_only_if_it_marks_the_other_boundaries(dips):
    random = np.random.default_rng(0)
    found = juncture_table(*([twelve_words(random, dips) for _ in range(40)] for _ in "ab"))
    pauses, both = found["table"]["pauses"], found["table"]["pauses and F0"]
    assert pauses["recall"] == pytest.approx(100 - 100 * found["unpaused"] / found["boundaries"])
    assert pauses["precision"] == 100 and pauses["auc_with_no_pause"] == 0.5
    if dips:
        assert both["f1"] > 95 and both["p"] < 0.01 and both["auc_with_no_pause"] > 0.99
    else:
        assert both["f1"] < 75 and both["auc_with_no_pause"] == pytest.approx(0.5, abs=0.1)


def generated(is_question, accent, random):
    """Three syllables of 300 ms, with the contour that the model gives this reading."""
    starts = np.array([20, 50, 80])
    onset_s, end_s = starts[accent] / 100 + 0.05, starts[accent] / 100 + 0.3
    command = (onset_s + 0.03, 2.0) if is_question else (onset_s - 0.07, end_s - 0.1)
    commands = Commands(random.uniform(90, 200), [(0.12, 0.3)], [(*command, 0.45)])
    times_s = np.arange(130) / 100
    f0_hz = np.exp(commands.log_f0(times_s) + random.normal(0, 0.01, 130))
    each = np.arange(3)
    alignment = SimpleNamespace(
        segments=Segments.from_words(["you", "like", "John"], starts, starts + 30),
        syllables=SimpleNamespace(segment=each, stress=np.ones(3, int), nucleus=each),
        start_frame=starts + 5,
    )
    return Sentence(f0_hz * (abs(times_s - 0.65) < 0.45), alignment, is_question, accent, (1, 2))


def test_the_reading_that_made_a_contour_fits_it_best():
    random = np.random.default_rng(0)
    readings = [(is_question, accent) for is_question in (False, True) for accent in (1, 2)]
    dev, test = ([generated(*each, random) for each in readings * count] for count in (1, 8))
    for spoken, reading in zip(test, readings):
        assert min(readings, key=lambda each: spoken.error(*each, Shifts(0, 0.1))) == reading
    tables = tune_tables(dev, test)
    assert tables["questions"]["sentences"] == {"questions": 16, "statements": 16}
    assert tables["questions"]["bounds from dev"]["mean"] > 90
    assert tables["accents"]["the paper's bounds"]["mean"] == 100
    last = tables["accents"]["the last word"]
    assert last["mean"] == 50 and last["p"] == pytest.approx(2 / 2**8, abs=0.003)


def test_a_table_of_tunes(tmp_path):
    path, header = tmp_path / "labels.tsv", "id\ttune\tprominent_word\n"
    path.write_text(header + "a\tYes/No Rise\t2\nb\tRFR\t2\n")
    assert read_tunes(path) == {"a": ("Yes/No Rise", 2), "b": ("RFR", 2)}
    for text, cause in ("id\ttune\n", "no column prominent_word"), (header + "a\tFall\n", "line 2"):
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            read_tunes(path)


def test_the_study_on_labelled_words_with_two_seeds(synthetic_experiment, tmp_path, capsys):
    experiment = synthetic_experiment.variant("hirose", scorers={})
    experiment.config = replace(experiment.config, seeds=2)
    for split in "dev", "test":
        texts = experiment.references(split)
        rows = [f"{id} {w} 0 {2 * (n == 0)} 0 0" for id in texts for n, w in enumerate(texts[id])]
        header = "utterance word prominence boundary prominence_value boundary_value"
        (tmp_path / f"wavelet-{split}.tsv").write_text("\n".join([header, *rows]))
        marked = (f"{id} {words[0]}, {' '.join(words[1:])}." for id, words in texts.items())
        (tmp_path / f"punctuated-{split}.txt").write_text("\n".join(marked))
    cuts = list(experiment.cuts("train"))[:12]
    files = {
        "wav.scp": [f"{cut.id} {cut.recording.sources[0].source}" for cut in cuts],
        "text": [f"{cut.id} {cut.supervisions[0].text}" for cut in cuts],
        "labels.tsv": ["id\ttune\tprominent_word", *(f"{cut.id}\tFall\t0" for cut in cuts)],
    }
    for row, tune in (-5, "Polarity Focus"), (-3, "Yes/No Rise"), (-1, "RFR"):  # RFR is left out.
        files["labels.tsv"][row] = f"{cuts[row].id}\t{tune}\t0"
    for name, lines in files.items():
        (tmp_path / name).write_text("\n".join(lines))
    options = {"labels": tmp_path, "tunes": tmp_path, "generated": 0, "synthetic": False}
    results = json.loads(json.dumps(hirose.run(experiment, options)))

    assert results["junctures"]["punctuation"] == results["junctures"]["automatic labels"]
    assert results["tunes"]["questions"]["sentences"] == {"questions": 1, "statements": 4}
    f1 = results["by_seed"]["F1 of the detector, all thresholds tuned"]
    assert len(f1) == 2 and results["headline"]["gain"] == pytest.approx(np.mean(f1))
    assert "that have no pause" in capsys.readouterr().out
