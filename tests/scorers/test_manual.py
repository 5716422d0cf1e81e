"""The code in docs/scorers.md, run as it is printed, on synthetic speech."""

import re
from collections import Counter
from itertools import pairwise
from math import log
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from synthetic_speech import LEXICON, RATE, WORDS, synthetic_cuts

from k2_prosody import Hypothesis, NbestList, Rescorer, train, tune, write_nbest
from k2_prosody.features.cut_features import load_features

PAGE = (Path(__file__).parents[2] / "docs" / "scorers.md").read_text()
LOUDNESS, RHYTHM, STEPS = re.findall(r"```python\n(.*?)```", PAGE, re.S)
LOUDNESS_SETTINGS, RHYTHM_SETTINGS = re.findall(r"```yaml\n(.*?)```", PAGE, re.S)
SMALL = f"features: {{sampling_rate: {RATE}}}\nhmm: {{components: 2, flat_iterations: 6}}\n"


def rivals(cut, random):
    """The true sentence, and others with one word changed or left off, at random scores."""
    said = cut.supervisions[0].text.split()
    texts = [said, said[:-1]]
    for place in random.integers(len(said), size=3):
        texts.append([*said[:place], random.choice(list(WORDS)), *said[place + 1 :]])
    hypotheses = [Hypothesis(" ".join(text), -random.exponential()) for text in texts]
    return NbestList(cut.id, sorted(hypotheses, key=lambda each: -each.score))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Works in a folder that has all the files that the page names."""
    folder, random = tmp_path_factory.mktemp("manual"), np.random.default_rng(0)
    cuts, lists = {}, {}
    for seed, (split, count) in enumerate({"train": 40, "dev": 16, "test": 6}.items()):
        cuts[split] = synthetic_cuts(folder / split, count, seed)
        cuts[split].to_file(folder / f"{split}_cuts.jsonl.gz")
        lists[split] = [rivals(cut, random) for cut in cuts[split]]
        write_nbest(folder / f"{split}.jsonl", lists[split])
    LEXICON.write(folder / "lexicon.txt")
    (folder / "my_scorers.py").write_text(LOUDNESS)
    (folder / "loudness.yaml").write_text(SMALL + LOUDNESS_SETTINGS)
    (folder / "rhythm_scorer.py").write_text(RHYTHM)
    (folder / "model.yaml").write_text(SMALL + RHYTHM_SETTINGS)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.syspath_prepend(folder)
        yield SimpleNamespace(cuts=cuts, lists=lists)


def length_pairs(frames):
    """Each word's kind of length with that of the word before, under the page's settings."""
    kinds = ["short" if each < 20 else "middling" if each < 30 else "long" for each in frames]
    return list(pairwise(["start", *kinds]))


def test_the_fsa_scorer_gives_a_path_the_sum_over_its_word_pairs(files):
    names = {}
    exec(STEPS, names)
    rescorer, results = names["rescorer"], names["results"]

    model, kinds = rescorer.model, ("short", "middling", "long")
    counts = Counter((before, own) for before in ("start", *kinds) for own in kinds)
    for cut in files.cuts["train"]:
        frames = model.hmm.log_likelihoods(load_features(cut, model.config.features))
        segments = model.aligner.align_transcript(frames, cut.supervisions[0].text.split()).segments
        counts.update(length_pairs(segments.frames[~segments.is_filler]))

    def log_ratio(before, own):
        after_before = sum(counts[before, kind] for kind in kinds)
        anywhere = sum(counts[kind, own] for kind in ("start", *kinds))
        return log(counts[before, own] / after_before) - log(anywhere / counts.total())

    weight = rescorer.system.weights["rhythm.pair"]
    assert abs(weight) > 1e-2 and len(results) == 6
    assert any(a.end_s < b.start_s for each in results for a, b in pairwise(each.words)), "no pause"
    for result in results:
        pairs = length_pairs(round(100 * (word.end_s - word.start_s)) for word in result.words)
        expected = weight * sum(log_ratio(*pair) for pair in pairs)
        assert result.scores["rhythm.pair"] == pytest.approx(expected, abs=1e-4) and expected


def test_the_segment_scorer_favours_the_spoken_words(files):
    model = train(files.cuts["train"], "loudness", LEXICON, "loudness.yaml")
    tune(model, files.cuts["dev"], nbest=files.lists["dev"], systems=["prosody"])
    rescorer = Rescorer.load("loudness", "prosody")
    weight = rescorer.system.weights["loudness.phone"]
    results = rescorer.decode(files.lists["test"], files.cuts["test"])
    assert len(results) == 6 and all(each.scores["loudness.phone"] / weight > 0 for each in results)
