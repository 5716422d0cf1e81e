import pytest

from k2_prosody.lattice.formats import pocketsphinx
from k2_prosody.lattice.formats.sources import LatticeSource, read_lattices
from k2_prosody.text.lexicon import Lexicon

pytest.importorskip("pocketsphinx")


def test_decoding_resumes_and_holds_the_decoders_own_words(asterisk_en, tmp_path):
    first, second = [cut for cut in asterisk_en["dev"] if 0.7 < cut.duration < 1.2][:2]
    pocketsphinx.decode_cuts([first], tmp_path)
    (path,) = tmp_path.iterdir()
    written = path.stat().st_mtime_ns
    pocketsphinx.decode_cuts([first, second], tmp_path)
    heard = pocketsphinx.load_decoder().hyp().hypstr.split()
    source = LatticeSource(tmp_path)
    assert (
        sorted(source.ids) == sorted([first.id, second.id]) and path.stat().st_mtime_ns == written
    )
    lattice = source.get(second.id)
    assert heard and set(heard) <= set(lattice.segments.vocabulary)
    assert lattice.num_frames == round(100 * second.duration) and not lattice.has_lm
    assert heard[0] in Lexicon.read(pocketsphinx.lexicon_path())
    assert pocketsphinx.decode_cut(first).am == pytest.approx(source.get(first.id).am)


def test_the_native_format_gives_what_its_slf_does(asterisk_en, tmp_path, timed_words):
    pocketsphinx.decode_cut(next(cut for cut in asterisk_en["dev"] if 0.7 < cut.duration < 1.2))
    found = pocketsphinx.load_decoder().get_lattice()
    found.write(str(tmp_path / "native.lat"))
    found.write_htk(str(tmp_path / "htk.slf"))
    (native,), (slf,) = read_lattices(tmp_path / "native.lat"), read_lattices(tmp_path / "htk.slf")
    assert timed_words(native) == timed_words(slf) != []
    assert sorted(native.am) == pytest.approx(sorted(slf.am), abs=1e-3)
