"""Reading marks off written text, and writing them back."""

import numpy as np
import pytest

from k2_prosody.text.normalise import normalise, spoken_tokens
from k2_prosody.text.punctuation import MARKS, Orthography, marks_of

STYLE = Orthography.of(MARKS, ["I", "John", "the", "he", "she"])


def marks(text, language="en"):
    return [MARKS[mark] for mark in marks_of(spoken_tokens(text, language))]


def rewritten(text, wanted, style=STYLE, language="en"):
    numbers = [MARKS.index(mark.strip("_")) for mark in wanted]
    return " ".join(filter(None, style.write(spoken_tokens(text, language), numbers)))


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("Dr. Li; of the U.S. Army.", "_,____."),
        ('"Why?" he said -- sadly...', "?_,."),
        ("It cost $3.50, no?!", "____,?"),
        ("Well. OK. I am 21. Re-do it.", "..___.__."),
        ("[Music] , so", "_"),
        ("café. A.", ".."),
    ],
)
def test_marks_are_read_off_a_text(text, wanted):
    assert marks(text) == [mark.strip("_") for mark in wanted]


def test_other_scripts_and_spacings_are_read():
    assert marks("Vraiment ? Oui , enfin !", "fr") == ["?", ",", "."]
    assert marks("你好， 你 是 谁？ 好。", "zh") == [",", "", "", "?", "."]


@pytest.mark.parametrize(
    ("text", "wanted", "result"),
    [
        ("so i met john he left", "___._?", "So I met John. He left?"),
        ("It rained. The end; Zoe left!", "_,_,_.", "It rained, the end; Zoe left!"),
        ("Wait. Zoe left.", ",_.", "Wait, Zoe left."),
        ("iPhones are NASA's, Mr. Li", "____?", "iPhones are NASA's Mr. Li?"),
        ("ask mr. li -- now etc.", "_____.", "Ask mr. li now etc."),
        ('He said "go" then (twice)', "__,_.", 'He said "go," then (twice).'),
        ("[Music] hello <unk>", "_.", "[Music] Hello <unk>."),
    ],
)
def test_marks_and_capitals_are_written(text, wanted, result):
    assert (
        rewritten(text, wanted[: len(normalise(text))].ljust(len(normalise(text)), ".")) == result
    )


def test_a_texts_own_signs_and_names_are_learnt():
    texts = ["Wir sehen Anna、 und das Haus。", "Das Haus sehen wir？ Sehen wir das Haus、 Anna。"]
    style = Orthography.learn(spoken_tokens(text, "de") for text in texts)
    assert (
        rewritten("sehen wir anna das haus", "__,_?", style, "de") == "Sehen wir Anna、 das Haus？"
    )


@pytest.mark.parametrize("seed", range(20))
def test_what_is_written_reads_back_as_the_same_words_and_marks(seed):
    random = np.random.default_rng(seed)
    words = random.choice(["he", "John", "well-known", "(yes)", '"so"', "it's", "21", "naïve"], 12)
    text = " ".join(word + random.choice(["", "", ",", "!", "?", " --", ";"]) for word in words)
    tokens = spoken_tokens(text)
    wanted = [m for t in tokens if t.words for m in [0] * (len(t.words) - 1) + [random.integers(4)]]
    written = " ".join(STYLE.write(tokens, wanted))
    assert normalise(written) == normalise(text) and marks_of(spoken_tokens(written)) == wanted
