"""Every text format, saved as users' tools save it, and damaged at random."""

import dataclasses
import gzip
import os
import random
import unicodedata

import pytest

from k2_prosody.evaluation.references import read_references
from k2_prosody.support.config import read_yaml
from k2_prosody.support.errors import InputError
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.ngram import NGram
from k2_prosody.text.symbols import read_symbols
from k2_prosody.text.transcripts import read_transcripts
from k2_prosody.timed_text.ctm import read_ctm
from k2_prosody.timed_text.stm import read_stm
from k2_prosody.timed_text.textgrid import read_textgrid
from k2_prosody.timed_text.trs import read_trs
from k2_prosody.timed_text.xlabel import read_xlabel


def lexicon_entries(path):
    lexicon = Lexicon.read(path, "fr")
    return {word: lexicon.pronunciations(word) for word in lexicon.words}


def arpa_score(path):
    model = NGram.read(path)
    return model.words, model.log_prob(["ÉTÉ", "là", "été"])


SAMPLES = {
    "lexicon": (lexicon_entries, "été 1.0 e t e\nété(2) 0.5 E t e\nlà 1.0 l a\n"),
    "symbols": (read_symbols, "<eps> 0\nété 1\nlà 2\n"),
    "transcripts": (read_transcripts, "u1 été là\nu2\nu3 là\n"),
    "ctm": (read_ctm, ";; mots\nr 1 0.25 0.5 été 0.9\nr 1 0.75 0.25 là 0.5\n"),
    "stm": (read_stm, ";; mots\nr 1 zoé 0.25 1.5 <o,f0,female> été là\nr 1 luc 1.5 2.0 là\n"),
    "xlabel": (read_xlabel, "signal r\nseparator ;\n#\n0.25 121 été\n0.75 121 là\n"),
    "arpa": (
        arpa_score,
        "\\data\\\nngram 1=4\nngram 2=2\n\\1-grams:\n-99 <s> -0.5\n-1 </s>\n-0.5 été -0.25\n"
        "-0.7 là\n\\2-grams:\n-0.1 <s> été\n-0.2 été là\n\\end\\\n",
    ),
    "textgrid": (
        read_textgrid,
        'File type = "ooTextFile"\nObject class = "TextGrid"\n0\n2\n<exists>\n2\n"IntervalTier"\n'
        '"mots"\n0\n2\n2\n0\n0.5\n"été"\n0.5\n2\n""\n"TextTier"\n"tons"\n0\n2\n1\n0.25\n"H*"\n',
    ),
    "trs": (
        read_trs,
        '<?xml version="1.0" encoding="UTF-8"?>\n<Trans>\n<Speaker id="a" name="Zoé"/>\n'
        '<Turn speaker="a" startTime="0" endTime="2">\n<Sync time="0"/>\nété là\n'
        '<Event desc="rire"/>\n<Sync time="1.5"/>\nlà\n</Turn>\n</Trans>\n',
    ),
    "yaml": (read_yaml, "name: été\nwhen: 2020-01-02\nhmm:\n sizes: [1, 2]\n floor: 0.5\n"),
    "manifest": (
        lambda path: dataclasses.asdict(read_references(path)),
        '{"id": "u", "recording_id": "r", "start": 0.5, "duration": 1, "text": "été là", '
        '"custom": {"accent": "sud"}}\n',
    ),
}
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be, no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "latin-1": lambda text: text.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").replace('été\tlà"', 'été là"').encode(),
    "no-break spaces": lambda text: (
        text.replace(": [", ":\xa0[").replace(" 1\n", "\xa01\n").encode()
    ),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "nfd": lambda text: unicodedata.normalize("NFD", text).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
SPLINTERS = [
    *(bytes([byte]) for byte in b"\n \t\"'\\#<>[]{}()&*!:=-,.09\x00\x81\xe9\xff"),
    *(b"nan", b"1e999", b"9" * 5000, "²".encode(), b"[" * 2000, b"null", b"!!int ", b"\xff\xfe"),
]


@pytest.mark.parametrize("kind", SAMPLES)
def test_result_does_not_depend_on_how_the_file_was_saved(tmp_path, kind):
    reader, text = SAMPLES[kind]
    path = tmp_path / "file"
    path.write_bytes(text.encode())
    expected = reader(path)
    assert "été" in repr(expected)
    for name, save in SAVED_AS.items():
        path.write_bytes(save(text))
        assert reader(path) == expected, name


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_files_are_read_or_refused_by_name(tmp_path, kind):
    reader, text = SAMPLES[kind]
    path, generator = tmp_path / "file", random.Random(kind)
    refused = 0
    for _ in range(int(os.environ.get("K2_PROSODY_FUZZ_ROUNDS", 150))):
        data = bytearray(text.encode())
        for _ in range(generator.randint(1, 3)):
            at, source = generator.randrange(len(data) + 1), generator.randrange(len(data) + 1)
            patch = generator.choice([b"", generator.choice(SPLINTERS), data[source : source + 12]])
            data[at : at + generator.choice([0, 1, 4, 20])] = patch
        path.write_bytes(data)
        try:
            reader(path)
        except InputError as error:
            assert str(error).startswith(str(path)) and len(str(error)) < 600
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("kind", "data", "cause"),
    [
        ("yaml", "a: " + "[" * 600, "nested too deeply"),
        ("yaml", "a: !!int ", "malformed date, number"),
        ("manifest", '{"' + "9" * 5000 + '": 1}', r"not a Lhotse cut.{,250}$"),
    ],
    ids=lambda value: value[:20],
)
def test_what_fuzzing_found(tmp_path, kind, data, cause):
    (tmp_path / "file").write_text(data)
    with pytest.raises(InputError, match=cause):
        SAMPLES[kind][0](tmp_path / "file")
