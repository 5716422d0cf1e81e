import pickle
from dataclasses import fields

import numpy as np
import pytest
import soundfile
from hmm_toys import LEXICON, PHONES, saying, toy_model
from lhotse import MonoCut, Recording, SupervisionSegment
from lhotse.supervision import AlignmentItem

from k2_prosody.aligner.adoption import adopt
from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.corpus_alignment import align_cuts
from k2_prosody.aligner.given import GivenAlignment, read_given_alignments
from k2_prosody.features.cut_features import FeatureConfig, load_features
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.textgrid import write_textgrid

WORDS = (Interval(0.1, 0.3, "Bee"), Interval(0.3, 0.35, "sp"), Interval(0.35, 0.5, "a(2)"))
SOUNDS = (Interval(0.1, 0.12, "b_B"), Interval(0.12, 0.3, "iy1_E"), Interval(0.35, 0.5, "AA0"))


@pytest.fixture(scope="module")
def aligner():
    return Aligner(toy_model(np.random.default_rng(0)), LEXICON)


@pytest.fixture(scope="module")
def make_cut(tmp_path_factory):
    path = tmp_path_factory.mktemp("audio") / "talk.wav"
    soundfile.write(path, np.random.default_rng(0).normal(0, 0.1, 48000), 16000)
    recording = Recording.from_file(path)

    def make(id, text, start=2.0, duration=0.6, alignment=None):
        said = SupervisionSegment(id, "talk", 0, duration, text=text, alignment=alignment)
        return MonoCut(id, start, duration, 0, [said], recording=recording)

    return make


def test_the_store_returns_what_the_aligner_found_and_names_the_rest(aligner, make_cut, tmp_path):
    texts = {"one": "a bee", "two": "zebra ba zebra", "long": "abbey " * 9, "mute": None}
    cuts = [make_cut(id, text) for id, text in texts.items()]
    store = pickle.loads(pickle.dumps(align_cuts(cuts, aligner, FeatureConfig(), tmp_path)))
    assert store.missing_words == {"zebra": 2} and len(store) == 2
    assert "needs 81 frames" in store.failures["long"] and "no transcript" in store.failures["mute"]
    assert store.get("long") is None and store.get("other") is None
    for cut in cuts[:2]:
        scores = aligner.model.log_likelihoods(load_features(cut))
        wanted, found = aligner.align_transcript(scores, texts[cut.id].split()), store.get(cut.id)
        for a, b in ((found, wanted), (found.segments, wanted.segments)):
            for name in {field.name for field in fields(a)} - {"segments"}:
                np.testing.assert_array_equal(getattr(a, name), getattr(b, name), strict=True)
    with pytest.raises(ProsodyError, match="No cut could be aligned"):
        align_cuts(cuts[2:], aligner, FeatureConfig(), tmp_path)


def test_a_rerun_redoes_only_what_changed(aligner, make_cut, tmp_path):
    def shards(text, aligner):
        store = align_cuts([make_cut("one", text)], aligner, FeatureConfig(), tmp_path)
        assert store.get("one").segments.words() == text.split()
        (shard,) = tmp_path.glob("*.npz")
        return shard.name, shard.stat().st_mtime_ns

    first = shards("a bee", aligner)
    assert shards("a bee", aligner) == first
    respelled = Aligner(aligner.model, Lexicon({"a": [["AA"]], "bee": [["B"]]}))
    retrained = Aligner(toy_model(np.random.default_rng(1)), LEXICON)
    others = [shards("a ba", aligner), shards("a bee", respelled), shards("a bee", retrained)]
    assert len({name for name, _ in [first, *others]}) == 4


def test_other_audio_under_the_same_name_is_aligned_again(aligner, tmp_path):
    shards = set()
    for seed in (1, 2):
        soundfile.write(tmp_path / "a.wav", np.random.default_rng(seed).normal(0, 0.1, 9000), 16000)
        said = [SupervisionSegment("a", "a", 0, 0.5, text="a bee")]
        cut = MonoCut("a", 0, 0.5, 0, said, recording=Recording.from_file(tmp_path / "a.wav"))
        align_cuts([cut], aligner, FeatureConfig(), tmp_path / "out")
        shards.update((tmp_path / "out").glob("*.npz"))
    assert len(shards) == 2


@pytest.mark.parametrize("source", ["lhotse", "ctm", "textgrid"])
@pytest.mark.parametrize("name, offset_s", [("talk", 2.0), ("one", 0.0)])
def test_given_words_and_phones_replace_our_own(
    aligner, make_cut, tmp_path, source, name, offset_s
):
    offset_s = 2.0 if source == "lhotse" else offset_s
    tiers = {
        tier: [Interval(i.start_s + offset_s, i.end_s + offset_s, i.text) for i in items]
        for tier, items in (("words", WORDS), ("phones", SOUNDS))
    }
    items = {
        t[:-1]: [AlignmentItem(i.text, i.start_s, i.end_s - i.start_s) for i in tiers[t]]
        for t in tiers
    }
    cuts = [make_cut("one", "bee a", alignment=items), make_cut("two", "ba", start=0.0)]
    for tier in tiers if source == "ctm" else ():
        lines = [
            f"{name} 1 {i.start_s:.2f} {i.end_s - i.start_s:.2f} {i.text}\n" for i in tiers[tier]
        ]
        (tmp_path / f"{tier}.ctm").write_text("".join(lines))
    if source == "textgrid":
        write_textgrid(tmp_path / f"ann/{name}.TextGrid", {f"ann - {t}": tiers[t] for t in tiers})
    given = read_given_alignments(source if source == "lhotse" else tmp_path, cuts)
    assert list(given) == ["one"]
    store = align_cuts(cuts, aligner, FeatureConfig(), tmp_path / "out", given=given)
    found = store.get("one")
    assert found.segments.words() == ["Bee", "a"] and store.get("two").segments.words() == ["ba"]
    assert found.segments.end_frame.tolist() == [10, 30, 35, 50, 60]
    assert [PHONES[phone] for phone in found.phone] == ["B", "IY", "AA"]
    assert (found.start_frame.tolist(), found.end_frame.tolist()) == ([10, 12, 35], [12, 30, 50])
    assert found.stress.tolist() == [1, 1, 0] and np.isfinite(found.score).all()


def test_the_hmm_places_phones_inside_given_words(aligner):
    words, scores = (Interval(0.06, 0.18, "bee"),), saying("SIL B IY SIL")
    foreign = (Interval(0.06, 0.08, "b"), Interval(0.08, 0.18, "iː"))
    for phones, wanted in (((), 0), (foreign, 1)):
        found, refused = adopt(aligner, scores, GivenAlignment(words, phones))
        assert (found.end_frame.tolist(), refused) == ([12, 18], wanted)
    with pytest.raises(ProsodyError, match="outside the audio"):
        adopt(aligner, scores, GivenAlignment((Interval(0, 2, "bee"),)))


def test_a_forced_aligners_textgrid(shared_data, make_cut):
    path = shared_data / "formats/textgrid/mfa.TextGrid"
    (given,) = read_given_alignments(path, [make_cut(path.stem, "", 0, 3)]).values()
    assert 0 < len(given.words) < len(given.phones)


def test_overlapping_voices_go_to_their_own_cuts(make_cut, tmp_path):
    cuts = [make_cut(name, "", start=0) for name in ("Ann", "Bo")]
    for channel, cut in enumerate(cuts):
        cut.channel, cut.supervisions[0].speaker = channel, cut.id
    tiers = {"Bo - words": [Interval(0, 0.5, "ba")], "Ann - words": [Interval(0, 0.4, "bee")]}
    write_textgrid(tmp_path / "talk.TextGrid", tiers)
    (tmp_path / "talk.ctm").write_text("talk B 0 0.5 ba\ntalk A 0 0.4 bee\n")
    for file in ("talk.TextGrid", "talk.ctm"):
        given = read_given_alignments(tmp_path / file, cuts)
        assert {name: [*given[name].words] for name in given} == {t[:-8]: tiers[t] for t in tiers}


def test_one_channels_words_are_not_given_to_the_other(tmp_path):
    soundfile.write(tmp_path / "call.wav", np.zeros((8000, 2)), 8000)
    call = Recording.from_file(tmp_path / "call.wav")
    cuts = [MonoCut(name, 0, 1, n, recording=call) for n, name in enumerate(["left", "right"])]
    (tmp_path / "words.ctm").write_text("call B 0.2 0.5 hello\n")
    assert list(read_given_alignments(tmp_path / "words.ctm", cuts)) == ["right"]


def test_sources_that_do_not_match_are_explained(make_cut, tmp_path):
    cuts = [make_cut("one", "a")]
    with pytest.raises(InputError, match="no supervision has an alignment"):
        read_given_alignments("lhotse", cuts)
    with pytest.raises(InputError, match="should hold TextGrids"):
        read_given_alignments(tmp_path, cuts)
    (tmp_path / "a.ctm").write_text("other 1 0 1 a\n")
    with pytest.raises(InputError, match="such as 'other', and the cuts such as 'one'"):
        read_given_alignments(tmp_path / "a.ctm", cuts)
    write_textgrid(tmp_path / "one.TextGrid", {"tones": WORDS})
    with pytest.raises(InputError, match=r"no tier named 'words' \(it has: tones\)"):
        read_given_alignments(tmp_path, cuts)
