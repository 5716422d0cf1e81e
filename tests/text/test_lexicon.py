import pickle

import pytest

from k2_prosody.corpora.resources import open_lexicon
from k2_prosody.support.errors import InputError
from k2_prosody.text.lexicon import Lexicon


def read(tmp_path, text, language="en"):
    (tmp_path / "lexicon").write_text(text, encoding="utf-8")
    return Lexicon.read(tmp_path / "lexicon", language)


def phones(lexicon, word):
    return [" ".join(variant.phones) for variant in lexicon.pronunciations(word)]


@pytest.mark.parametrize(
    "text",
    [
        ";;; CMU\nTHE  DH AH0\nTHE(1)  DH IY0\nA  AH0\n",
        "the DH AH # weak\na AH\nthe(2) DH IY\n",
        "the 1.0 DH AH\nthe 5e-1 DH IY\na 1 AH #1\n",
        "the\t0.99\t0.1\t1.2\t0.9\tDH AH\nthe\tDH IY\na\t0,5\tAH\n",
        "the the DH_B AH0_E\nthe the DH_B IY0_E\na a AH0_S\n",
        "THE [the] DH AH\nTHE [the] 0.4 DH IY\nA [] AH\n",
    ],
    ids=["cmu", "sphinx", "lexiconp", "silprob", "align_lexicon", "htk"],
)
def test_every_layout_gives_the_same_entries(tmp_path, text):
    lexicon = read(tmp_path, text)
    assert phones(lexicon, "The") == ["DH AH", "DH IY"]
    assert list(lexicon.words) == ["the", "a"]
    assert lexicon.phones == ("AH", "DH", "IY")
    assert "them" not in lexicon and lexicon.pronunciations("them") == ()


def test_sampa_digits_are_vowels_and_not_probabilities(tmp_path):
    lexicon = read(tmp_path, "eux 2\nœuf 1.0 9 f\nl’ l\nÉté e t e\n", "French")
    assert [phones(lexicon, w) for w in ("eux", "ŒUF", "l'")] == [["2"], ["9 f"], ["l"]]
    assert lexicon.pronunciations("e\u0301te\u0301")[0].syllable == (0, 1, 1)
    assert lexicon.pronunciations("l'")[0].nucleus == (False,)


def test_stress_comes_from_cmudict_and_survives_a_round_trip(tmp_path):
    text = "record R EH K ER D\nrecord R AH K AO R D\nbanana B AA N AA N AA\n"
    text += "zzyq Z IH K\nhello HH EH1 L OW0"
    read(tmp_path, text).with_cmudict_stress().write(tmp_path / "copy")
    lexicon = pickle.loads(pickle.dumps(Lexicon.read(tmp_path / "copy")))
    stress = [variant.stress for word in lexicon.words for variant in lexicon.pronunciations(word)]
    assert stress == [
        (1, 1, 0, 0, 0),
        (0, 0, 1, 1, 1, 1),
        (0, 0, 1, 1, 0, 0),
        (-1, -1, -1),
        (1, 1, 0, 0),
    ]
    assert phones(lexicon, "banana") == ["B AA N AA N AA"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("a AH\nb\nc\n", "line 2.*phones"), ("a:AH\n", "line 1"), ("\n", "no entries")],
)
def test_bad_lexicons_name_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_kaldis_own_align_lexicon(shared_data):
    lexicon = Lexicon.read(shared_data / "formats/kaldi/yesno/align_lexicon.txt")
    assert (phones(lexicon, "yes"), lexicon.phones) == (["Y"], ("N", "SIL", "Y"))


@pytest.mark.parametrize(
    "text",
    [
        "new\tN UW\nnew york\tN UW Y AO R K\nyork\tY AO R K\n",
        "word,phones\nnew,N UW\nnew york,N UW Y AO R K\nyork,Y AO R K\n",
        '"new";"0,5";"N UW"\n"new york";"1";"N UW Y AO R K"\n"york";"1";"Y AO R K"\n',
        "new  N UW\nnew york  N UW Y AO R K\nyork  Y AO R K\n",
        "new\t1.0\tN UW\nnew york\t0.5\tN UW Y AO R K\nyork Y AO R K\n",
        "word\tpronunciation\nnew\t/N UW/\nnew york\t/N UW . Y AO R K/\nyork\t/Y AO R K/\n",
    ],
)
def test_headwords_may_hold_spaces(tmp_path, text):
    read(tmp_path, text).write(tmp_path / "copy")
    assert list(Lexicon.read(tmp_path / "copy").entries()) == [
        ("new", "N UW"),
        ("new york", "N UW Y AO R K"),
        ("york", "Y AO R K"),
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("in 1.0\t1 n\nda 1\td a\n", ["1 n", "d a"]),  # As Kaldi writes lexiconp.txt.
        ("in 1 n\nda d a\n", ["1 n", "d a"]),
        ("in i t_S\nda d a_B\nx t_S\n", ["i t_S", "d a_B"]),
    ],
)
def test_x_sampa_is_not_taken_for_probabilities_or_positions(tmp_path, text, expected):
    lexicon = read(tmp_path, text, "ro")
    assert phones(lexicon, "in") + phones(lexicon, "da") == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [("lonely", "then its phones"), ("a lot AH L AA T", "'lot' looks like a word")],
)
def test_one_bad_entry_is_named_and_left_out(tmp_path, caplog, line, cause):
    assert list(read(tmp_path, f"a AH\n{line}\nat AE T\n").entries()) == [
        ("a", "AH"),
        ("at", "AE T"),
    ]
    assert "line 2" in caplog.text and cause in caplog.text


@pytest.mark.parametrize(
    ("language", "entries"),
    [
        ("Swedish", ["s yː . t a", "h øː"]),
        ("deu", ["b ɔ ʏ̯ . m ə", "l eː . b n̩"]),
        ("es_MX", ["k a u̯ . s a", "b i̯e n"]),
        ("de", ["m y: . d @", "S 2: . n 6", "h a U_^ s", "l e: . b n="]),
        ("en-GB", ["k { . t @", "n 3: . s I N", "V n . d @", "@ . T r\\ Q t"]),
        ("Mandarin", ["n v3 . r en2", "ii i1 . uu uan4", "y ou3 . d e5"]),
        ("zh", ["nǚ . rén", "l ǜ . s è"]),
        ("cmn", ["你 . 好"]),
        ("日本語", ["キ ョ . ウ . ト"]),
        ("русский", ["м о й . к а", "я . м а"]),
        ("pl", ["r y . b a"]),
        ("tr", ["k ı . y ı"]),
    ],
)
def test_vowels_in_any_alphabet(language, entries):
    spelled = {entry: entry.replace(" . ", " ").split() for entry in entries}
    lexicon = Lexicon({entry: [marked] for entry, marked in spelled.items()}, language)
    for entry in entries:
        assert sum(lexicon.pronunciations(entry)[0].nucleus) == entry.count(".") + 1, entry


@pytest.mark.parametrize("name", ["EN", "english", "en-US", "en_GB.UTF-8", "US English", "anglais"])
def test_english_by_any_name_gets_its_stress(tmp_path, name):
    (tmp_path / "lexicon").write_text("cat K AE T\n")
    assert list(open_lexicon(tmp_path / "lexicon", name).entries()) == [("cat", "K AE1 T")]


def test_capitals_are_looked_up_as_the_language_writes_them():
    turkish = Lexicon({"kır": [["k", "ɯ", "r"]], "kir": [["k", "i", "r"]]}, "tr")
    assert phones(turkish, "KIR") + phones(turkish, "KİR") == ["k ɯ r", "k i r"]
    assert "FUSS" in Lexicon({"Fuß": [["f", "u:", "s"]]}, "German")


@pytest.mark.parametrize(
    ("text", "language", "doubt"),
    [
        ("chat ʃat\nchien ʃjɛ̃\n", "fr", "separate the phones by spaces"),
        ("你好 n i3 h ao3\n", "en", "toned pinyin"),
        ("kataba k t b\n", "ar", "no vowel"),
        ("cat K AE T\n", "Englsh", "Is it 'english'?"),
    ],
)
def test_what_is_doubtful_gets_a_warning(tmp_path, caplog, text, language, doubt):
    (tmp_path / "lexicon").write_text(text, "utf-8")
    open_lexicon(tmp_path / "lexicon", language)
    assert doubt in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("CAT ▁C AT\nTHE ▁THE\n", "word pieces.*--lexicon cmudict"),
        ("<eps> 0\na 1\nb 2\n", "symbol table"),
    ],
)
def test_what_is_no_phone_lexicon_is_refused(tmp_path, text, cause):
    (tmp_path / "lexicon.txt").write_text(text, "utf-8")
    with pytest.raises(InputError, match=cause):
        open_lexicon(tmp_path, "en")


@pytest.mark.parametrize(
    "text",
    [
        "Word\tPhones\tCount\nlow\tL OW1\t120\nhigh\tHH AY1\t75\n",
        "No.;Pronunciation (ARPAbet);Headword\n1;L OW1;low\n2;HH AY1;high\n",
        "low,adj,L OW1,not tall\nhigh,adj,HH AY1,far above ground\n",
        "1\tlow\tL OW1\n2\thigh\tHH AY1\n",
        "low L OW1 120\nhigh HH AY1 7\n",
        "low NaN L OW\uff11\nhigh \uff10\uff0e\uff15 HH AY1\n",
    ],
)
def test_titles_and_further_columns_are_neither_words_nor_phones(tmp_path, text):
    assert dict(read(tmp_path, text).entries()) == {"low": "L OW1", "high": "HH AY1"}


@pytest.mark.parametrize(
    "marked", ["\u02c8t \u0254 m a \u02cct e", "\u02c8 t \u0254 m a t \u02cce"]
)
def test_the_ipas_marks_give_stress_that_survives_writing(tmp_path, marked):
    read(tmp_path, f"tomate\t{marked}\n", "de").write(tmp_path / "stored")
    (found,) = Lexicon.read(tmp_path / "stored", "de", ipa_stress=False).pronunciations("tomate")
    assert "".join(found.phones) == "t\u0254mate" and found.stress == (1, 1, 0, 0, 2, 2)
