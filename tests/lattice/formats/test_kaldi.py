import gzip
import itertools
import pickle
import shutil
import struct
from dataclasses import replace

import numpy as np
import pytest

from k2_prosody.lattice.formats.kaldi.archive import FINAL, format_entry, read_archive
from k2_prosody.lattice.formats.kaldi.transition_model import TransitionModel
from k2_prosody.lattice.formats.options import LatticeOptions, TooManyArcs
from k2_prosody.lattice.formats.sources import LatticeSource, read_lattices
from k2_prosody.lattice.formats.streams import in_memory
from k2_prosody.lattice.formats.writing import with_scores, write_lattices
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.text.lexicon import Lexicon

PHONES = ["<eps>", "SIL", "AH0_S", "AH0_B", "N_E", "N_B", "OW1_E", "EY1_S", "OW1_S"]
WORDS = ["<eps>", "a", "an", "no", "oh", "#0"]
LEXICON = [(0, [1]), (1, [2]), (1, [7]), (2, [3, 4]), (3, [5, 6]), (4, [8])]
ANY = LatticeOptions(need_times=False)


def ids_of(phone, frames, reordered=True):
    """In a chain model, phone p has the self-loop 2p - 1 and the exit 2p."""
    return ([2 * phone] + [2 * phone - 1] * (frames - 1))[:: 1 if reordered else -1]


def text_model():
    phones = range(1, len(PHONES))
    return (
        "<TransitionModel> \n<Topology> \n<TopologyEntry> \n"
        f"<ForPhones> \n{' '.join(map(str, phones))} \n</ForPhones> \n"
        "<State> 0 <ForwardPdfClass> 0 <SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5 "
        "</State> \n<State> 1 </State> \n</TopologyEntry> \n</Topology> \n"
        f"<Tuples> {len(phones)} \n" + "".join(f"{p} 0 {2 * p} {2 * p + 1} \n" for p in phones)
    ) + "</Tuples> \n<LogProbs> \n [ 0 ]\n</LogProbs> \n</TransitionModel> \n"


@pytest.fixture
def decode_dir(tmp_path):
    """Kaldi's layout: the model above the decoding folder, and a lang folder elsewhere."""
    (tmp_path / "lang/phones").mkdir(parents=True)
    (tmp_path / "decode").mkdir()
    for name, symbols in (("words", WORDS), ("phones", PHONES)):
        (tmp_path / f"lang/{name}.txt").write_text(
            "".join(f"{s} {i}\n" for i, s in enumerate(symbols))
        )
    lines = (f"{WORDS[w]} {WORDS[w]} {' '.join(PHONES[p] for p in ps)}\n" for w, ps in LEXICON)
    (tmp_path / "lang/phones/align_lexicon.txt").write_text("".join(lines))
    (tmp_path / "final.mdl").write_text(text_model())
    (tmp_path / "frame_subsampling_factor").write_text("3\n")
    return tmp_path / "decode"


def options_for(decode_dir, **more):
    return LatticeOptions(lang=decode_dir.parent / "lang", **more)


def drifted(seed, reordered=True):
    """A CompactLattice of three paths whose arcs are cut anywhere, and each path's true words."""
    random = np.random.default_rng(seed)
    lines, truth, states = [], {}, itertools.count(1)
    for _ in range(3):
        ids, words, labels = [], [], []
        for entry in [
            *random.integers(1, len(LEXICON), 2),
            0,
            *random.integers(1, len(LEXICON), 1),
        ]:
            word, phones = LEXICON[entry]
            start = len(ids)
            for phone in phones:
                ids += ids_of(phone, random.integers(1, 4), reordered)
            if word:
                words.append((WORDS[word], 3 * start, 3 * len(ids)))
                labels.append(word)
        ids += ids_of(1, 24 - len(ids), reordered)
        cuts, source = [0, *sorted(random.integers(0, 25, 3)), 24], 0
        costs = random.uniform(0, 5, (4, 2)).round(2)
        for word, begin, end, (graph, acoustic) in zip([*labels, None], cuts, cuts[1:], costs):
            target = next(states)
            arc = f"{source}" if word is None else f"{source} {target} {word}"
            lines.append(f"{arc} {graph},{acoustic},{'_'.join(map(str, ids[begin:end]))}\n")
            source = target
        truth[tuple(words)] = max(truth.get(tuple(words), -np.inf), -(costs @ [10, 1]).sum())
    return f"utt{seed} \n{''.join(lines)}\n", truth


@pytest.mark.parametrize("reordered", [True, False])
def test_words_are_aligned_with_the_lexicon(decode_dir, language, reordered):
    texts, truths = zip(*(drifted(seed, reordered) for seed in range(30)))
    (decode_dir / "lat.1.gz").write_bytes(gzip.compress("".join(texts).encode()))
    for lattice, truth in zip(
        read_lattices(decode_dir, options_for(decode_dir)), truths, strict=True
    ):
        found = language(lattice)
        # "an oh" and "a no" share their phones, but a path's labels allow only one of them.
        assert found == pytest.approx(truth)


def test_pronunciations_come_from_the_transition_ids(decode_dir):
    ids = ids_of(7, 2) + ids_of(2, 3)
    frames = "".join(f"{t} {t + 1} {id} {int(t < 2)} 1,2\n" for t, id in enumerate(ids))
    (decode_dir / "x.ark").write_text(f"u\n{frames}5\n")
    lexicon = Lexicon({"A": [["EY1"], ["X"], ["AH0"]]})
    source = LatticeSource(decode_dir, options_for(decode_dir, frame_shift_s=0.01), lexicon)
    segments = pickle.loads(pickle.dumps(source)).get("u").segments
    assert segments.pronunciation.tolist() == [0, 2] and segments.end_frame.tolist() == [2, 5]
    assert source.kaldi.phones(np.array(ids)) == [("EY1_S", 0, 2), ("AH0_S", 2, 5)]


def test_binary_chain_model_equals_the_text_one(tmp_path):
    def numbers(*values):
        return b"".join(struct.pack("<bf" if isinstance(v, float) else "<bi", 4, v) for v in values)

    phones = range(1, len(PHONES))
    parts = [b"\0B<TransitionModel> <Topology> "]
    parts += [numbers(len(v)) + struct.pack(f"<{len(v)}i", *v) for v in (phones, [-1] + [0] * 8)]
    parts += [numbers(-1, 1, 2, 0, 1, 2, 0, 0.5, 1, 0.5, -1, -1, 0), b"</Topology> <Tuples> "]
    parts += [numbers(8), *(numbers(p, 0, 2 * p, 2 * p + 1) for p in phones), b"</Tuples> "]
    (tmp_path / "binary").write_bytes(b"".join(parts))
    (tmp_path / "text").write_text(text_model())
    for name in ("binary", "text"):
        model = TransitionModel.read(tmp_path / name)
        assert model.phone[1:].tolist() == np.repeat(phones, 2).tolist()
        assert (
            model.is_self_loop[1:].tolist() == (~model.is_final[1:]).tolist() == [True, False] * 8
        )
    (tmp_path / "short").write_bytes(b"".join(parts)[:-30])
    with pytest.raises(InputError, match="whole Kaldi <TransitionModel>"):
        TransitionModel.read(tmp_path / "short")


def test_unaligned_lattices_without_a_model_name_the_cure(decode_dir):
    (decode_dir / "lat.1").write_text(drifted(0)[0])
    (decode_dir.parent / "final.mdl").unlink()
    with pytest.raises(InputError, match="lattice-align-words"):
        LatticeSource(decode_dir, options_for(decode_dir))
    assert LatticeSource(decode_dir, options_for(decode_dir, word_aligned=True)).get("utt0").timed
    assert not LatticeSource(decode_dir, ANY).get("utt0").timed


def test_a_path_that_stops_inside_a_word_loses_only_its_times(decode_dir, caplog):
    (decode_dir / "lat.1").write_text(drifted(0)[0] + "partial\n0 1 3 1,1,10_9\n1\n")
    whole, partial = read_lattices(decode_dir, options_for(decode_dir))
    assert whole.timed and not partial.timed and partial.words(np.array([0])) == ["no"]
    assert "partial cannot be word-aligned" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("lang/words.txt", "<eps> 0\na 1\n", "is not in this table"),
        ("lang/words.txt", "<eps> 0\na 1\nan 2\n#0 3\noh 4", "is '#0' here"),
        ("lang/words.txt", "<eps> 0\noh 1\nno 2\nan 3\na 4\n", "belongs to another system"),
        ("lang/phones.txt", "<eps> 0\nSIL 1\n", "lacks phone 2"),
        ("final.mdl", text_model().replace("<Tuples> 8 \n1 0 2 3 ", "<Tuples> 7"), "another model"),
    ],
)
def test_wrong_tables_are_caught(decode_dir, name, text, message):
    (decode_dir / "lat.1").write_text("".join(drifted(seed)[0] for seed in range(4)))
    (decode_dir.parent / name).write_text(text)
    with pytest.raises(InputError, match=message):
        list(read_lattices(decode_dir, options_for(decode_dir)))


def test_times_need_a_word_table(decode_dir):
    (decode_dir / "lat.1").write_text("u\n0 1 0 0,0,2_1\n1 2 1 0,0,4_3\n2\n")
    with pytest.raises(ProsodyError, match="--words"):
        list(read_lattices(decode_dir))


@pytest.mark.parametrize("name", ["out.ark", "out.gz", "out.txt"])
def test_written_archives_are_word_aligned_and_keep_their_ids(decode_dir, language, paths, name):
    (decode_dir / "lat.1").write_text(drifted(1)[0] + "empty \n\n" + drifted(2)[0])
    source = LatticeSource(decode_dir / "lat.1", options_for(decode_dir))
    assert write_lattices(decode_dir / name, source, source=source) == 3
    (decode_dir.parent / "final.mdl").unlink()
    again = LatticeSource(decode_dir / name, options_for(decode_dir))
    assert again.ids == ["utt1", "empty", "utt2"] and again.get("empty").num_arcs == 0
    assert language(again.get("utt2")) == pytest.approx(drifted(2)[1], abs=1e-4)

    def strings(read):
        return {
            tuple(read.parts.take(read.lattice.origin[path]).values) for path in paths(read.lattice)
        }

    original = LatticeSource(decode_dir / "lat.1", ANY)
    assert strings(again.get_kaldi("utt1")) == strings(original.get_kaldi("utt1"))


def test_rescored_weights_decide_at_the_lm_scale(tmp_path, random_lattice, timed_words):
    lattice = random_lattice(3)
    scores = np.random.default_rng(0).normal(0, 9, lattice.num_arcs)
    write_lattices(tmp_path / "lat.1.gz", [with_scores(lattice, scores)])
    options = LatticeOptions(words=tmp_path / "lat.1.gz.words.txt", lm_scale=lattice.lm_scale)
    (again,) = read_lattices(tmp_path / "lat.1.gz", options)
    assert again.scores() == pytest.approx(scores, abs=1e-4)
    assert timed_words(again) == timed_words(with_scores(lattice, scores))


def test_openfsts_own_binary_lattice(tmp_path):
    kaldifst = pytest.importorskip("kaldifst")
    fst, weight = kaldifst.Lattice(), kaldifst.LatticeWeight
    states = [fst.add_state() for _ in range(3)]
    fst.start = states[2]
    fst.add_arc(2, kaldifst.LatticeArc(7, 5, weight(1.0, 2.0), 0))
    fst.add_arc(0, kaldifst.LatticeArc(0, 6, weight(0.5, 0.25), 1))
    fst.set_final(1, weight(3.0, 4.0))
    fst.write(str(tmp_path / "one.fst"))
    (tmp_path / "a.ark").write_bytes(
        b"".join(k + (tmp_path / "one.fst").read_bytes() for k in (b"x ", b"y "))
    )
    found = [*read_lattices(tmp_path / "a.ark", ANY), *read_lattices(tmp_path / "one.fst", ANY)]
    assert [one.id for one in found] == ["x", "y", "one"]
    for one in found:
        assert one.words(np.arange(3)) == ["5", "6"]
        assert (one.lm.tolist(), one.am.tolist()) == ([-1, -0.5, -3], [-2, -0.25, -4])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"u\n0 1 x 1,1,\n", "utterance 'u': has words in place of their ids"),
        (b"u\n0 1 2 nan,1,\n", "has the costs nan"),
        (b"u\n0 1 99999999999 1,1,\n", "expected 'from to word"),
        (b"u\n0 1 2 1,1,0_-4\n", "out of range"),
        (b"u\n0 1 2\n1 0 2\n1\n", "cycle"),
        (b"u \xd6\xfd\xb2\x7e\x06\0\0\0vector\x08\0\0\0standard", "'standard' arcs"),
        (b"u \xd6\xfd\xb2\x7e\xff\xff\xff\x7f", "a field claims"),
        (b"u \xd6\xfd\xb2\x7e\x06\0\0\0vec", "cut short"),
        (gzip.compress(b"u\n" + b"0 1 2\n" * 999, mtime=0)[:-12], "gzip data is damaged"),
        pytest.param(b"u\n0 1 2 0,0," + b"1_" * 2_000_001, "longer than the limit", id="long"),
        pytest.param(b"\n" * 5000, "expected an utterance id", id="blank"),
    ],
)
def test_faults_name_the_file_and_the_cause(tmp_path, data, message):
    (tmp_path / "x.ark").write_bytes(data)
    with pytest.raises(InputError, match=f"x.ark.*{message}"):
        list(read_lattices(tmp_path / "x.ark", ANY))


def test_the_limit_on_arcs():
    ((_, _, fault),) = read_archive(in_memory(b"u\n" + b"0 1 2\n" * 9), "x", 5)
    assert isinstance(fault, TooManyArcs) and "limit of 5 arcs" in str(fault)


def test_yesno(shared_data, tmp_path, paths):
    folder = shared_data / "formats/kaldi/yesno"
    spoken = dict(line.split(None, 1) for line in (folder / "text").read_text().splitlines())
    source, raw = LatticeSource(folder), LatticeSource(folder, ANY)
    assert source.ids == list(spoken)
    for id, text in spoken.items():
        read = source.get_kaldi(id)
        lattice, path = read.lattice, read.lattice.best_path()
        assert lattice.words(path) == text.split()
        assert len(paths(lattice)) == len(paths(raw.get(id)))
        # Each word is one phone, so the phones' times are the words'.
        phones = source.kaldi.phones(read.parts.take(lattice.origin[path]).values)
        s = lattice.segments.take(lattice.segment[path])
        names = [{"YES": "Y", "NO": "N"}.get(s.vocabulary[w], "SIL") for w in s.word]
        assert phones == list(zip(names, s.start_frame, s.end_frame))


def test_writing_reproduces_kaldis_bytes(shared_data):
    data = gzip.decompress((shared_data / "formats/kaldi/yesno/lat.1.gz").read_bytes())
    entries = list(read_archive(in_memory(data), "x", 10**6))
    written = bytearray(b"".join(format_entry(raw) for _, _, raw in entries))
    for _, offset, raw in entries:
        properties = slice(offset + 42, offset + 50)  # What OpenFst has learnt of the graph.
        written[properties] = data[properties]
        assert (raw.target == FINAL).any()
    assert written == data


def test_other_tools_text_archives(shared_data, language):
    folder = shared_data / "formats/kaldi"

    def read(name, table):
        (lattice,) = read_lattices(folder / name, LatticeOptions(folder / table, need_times=False))
        return language(lattice, times=False)

    words = {
        " ".join(key): value for key, value in read("toy.lattice.ark.txt", "toy.words.txt").items()
    }
    assert set(words) == {"a lizard is the man's best friend", "the dog is the man's best friend"}
    spelled = read("toy.lattice.char.ark.txt", "toy.chars.txt")
    spelled = {"".join(key).replace("@", " ").strip(): value for key, value in spelled.items()}
    words = {text.replace("lizard", "dizard"): value for text, value in words.items()}  # Sic.
    assert spelled == pytest.approx(words, abs=1e-4)
    (slf,) = read_lattices(
        shared_data / "formats/slf/theanolm.slf", LatticeOptions(lm_scale=10, word_penalty=0)
    )
    assert read("theanolm.lat", "theanolm.words.txt") == pytest.approx(language(slf, times=False))


def test_log_odds_are_written_on_the_first_passs_scale(tmp_path, random_lattice):
    """A system that only rescales the first pass must give back the first pass's own costs."""
    lattice = replace(random_lattice(3), word_penalty=0.0)
    write_lattices(tmp_path / "lat.1.gz", [with_scores(lattice, 0.08 * lattice.scores(), 0.08)])
    (again,) = read_lattices(tmp_path / "lat.1.gz", ANY)
    assert again.am == pytest.approx(lattice.am) and again.lm == pytest.approx(lattice.lm)
    without_lm = with_scores(lattice, 0.08 * lattice.am, -0.001)
    assert without_lm.scores() / lattice.lm_scale == pytest.approx(0.08 * lattice.am)


def test_lattices_that_replace_missing_ones_are_written_too(decode_dir, timed_words, caplog):
    (decode_dir / "lat.1").write_text(drifted(1)[0] + "empty \n\n" + drifted(2)[0])
    source = LatticeSource(decode_dir / "lat.1", options_for(decode_dir))

    def stand_in(id, word):
        one = WordLattice.from_arcs(id, [0], [1], Segments.from_words([word], [0], [30]), [-1.0])
        return replace(one, origin=np.array([-1]))

    others = stand_in("missing", "NO"), stand_in("empty", "oh"), stand_in("odd", "zebra")
    out = decode_dir.parent / "lang/out.ark"
    assert write_lattices(out, [source.get("utt1"), *others, source.get("utt2")], None, source) == 4
    assert "Left out odd" in caplog.text and "lacks 'zebra'" in caplog.text
    again = LatticeSource(out, LatticeOptions(word_aligned=True, frame_shift_s=0.03))
    assert again.ids == ["utt1", "missing", "empty", "utt2"]
    assert [timed_words(again.get(id))[0][0] for id in ("missing", "empty")] == ["no", "oh"]
    assert again.get_kaldi("empty").parts.values.tolist() == [1] * 10


def test_a_replaced_lattice_keeps_its_times_in_a_chain_models_archive(decode_dir):
    (decode_dir / "lat.1").write_text(drifted(1)[0])
    source = LatticeSource(decode_dir / "lat.1", options_for(decode_dir))
    edges = np.cumsum([0, *np.random.default_rng(0).integers(5, 40, 30)])
    words = Segments.from_words(["no", "oh"] * 15, edges[:-1], edges[1:])
    path = WordLattice.from_arcs("missing", range(30), range(1, 31), words, np.zeros(30))
    write_lattices(decode_dir / "lat.2", [replace(path, origin=np.full(30, -1))], None, source)
    only_words = LatticeOptions(words=shutil.copy(source.word_table, decode_dir))
    again = LatticeSource(decode_dir / "lat.2", only_words).get("missing")
    found = again.segments.take(again.segment[again.best_path()])
    assert found.words() == words.words() and np.abs(found.end_frame - edges[1:]).max() == 1
