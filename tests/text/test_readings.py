import random
from itertools import islice, product

import pytest

from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.normalise import spoken_tokens
from k2_prosody.text.readings import other_readings
from k2_prosody.text.word_graph import Step, chain, either, finished, maybe, paths

DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]

# Each text, and after it some of its readings.
ENGLISH = """
105: one hundred and five | a hundred five | one oh five | one zero five | ten five
1,500: fifteen hundred | a thousand five hundred
1,000,013: one million and thirteen
15236: one five two three six | one fifty two thirty six | fifteen two three six
15000: fifteen thousand | one five triple oh
007: double oh seven | oh oh seven
412-268-4142: four one two two six eight four one four two | four twelve dash two six eight \
forty one forty two
(412) 555.0100: four one two triple five oh one hundred
1-800-FLOWERS: one eight hundred flowers
8005551212: eight hundred five five five twelve twelve
0.05: point oh five | naught point naught five | zero point zero five
2.5: two and a half
3.11: three point eleven | three eleven
v3.11.2: v three dot eleven dot two | v three eleven two
-5: negative five
the 101st: the hundred and first
1/2: a half | one half | half | one over two | january second | the first of february
2½ or 1 3/4: two and a half or one and three fourths
24/7: twenty four seven
150%: a hundred and fifty percent
$5.50: five dollars and fifty cents | five fifty | five dollars fifty
$1: a dollar
£0.50: fifty p
$5 million: five million dollar | five million
$1 million: a million dollars
$20k: twenty k | twenty thousand dollars
$5-10: five to ten dollars
5 km: five kilometer | five k | five k m
16GB: sixteen gigabytes | sixteen g b
-4°C: minus four degrees | minus four celsius
5'10": five foot ten
2005: two thousand and five | twenty oh five
1905: nineteen hundred and five | nineteen oh five
1984: one thousand nine hundred and eighty four
the 1990s: the nineties
2000s: two thousands
May 5: may five | may the fifth
5 May: the fifth of may | fifth of may | fifth may
Jan. 5th-7th: january fifth through the seventh | jan fifth to seventh
5/6/2020: may sixth twenty twenty | the fifth of june two thousand and twenty
03/15/79: march fifteenth nineteen seventy nine | three fifteen seventy nine
2020-06-05: june fifth twenty twenty | the fifth of june twenty twenty | twenty twenty six five
7:00: seven | seven o'clock | oh seven hundred
7:05 p.m.: five past seven p m | seven zero five p m
7.30pm: half past seven p m | seven thirty p m
7:15: a quarter past seven | quarter after seven
12:45: quarter to one
14:00: two o'clock | two p m | fourteen hundred hours
9am-5pm: nine a m to five p m
1990-1995: nineteen ninety through nineteen ninety five
5–10: five to ten | five and ten | five ten
5 - 10: five to ten
3-0: three nil | three to nothing
Dr. Lee St.: drive lee saint | doctor lee street
Ms. Lee vs. Acme Inc.: ms lee v acme inc
No. 5, Apt. 4, Elm Ave: no five apartment four elm avenue
e.g., i.e.: for example that is
Henry VIII: henry eight | henry v i i i
Elizabeth I: elizabeth the first
in MCMLXXXIV: in nineteen eighty four
#1: hash one
2 + 2 = 4: two and two is four
NASA: n a s a
the US and the FBI's CDs: the u s and the f b i's c d's
N.A.S.A.: nasa
P-I-T-T: p i double t
AAA: triple a
XKITB2611: x k i t b two six one one | x k i t b twenty six eleven
xkitb2611: x k i t b two six double one
RUBOUT GMEF 39: rubout g m e f three nine
ENTER AMY 39: enter a m y thirty nine
B52 MP3 COVID-19: b five two m p three covid nineteen
221B: two two one b | two twenty one b
SW1A 1ZZ: s w one a one double zed
jo_9@bbc.co.uk: jo underscore nine at b b c dot co dot u k
www.a-z.com/news: w w w dot a dash z dot com slash news
"""
FRENCH = """
75011: sept cinq zéro un un | soixante quinze zéro onze
0612345678: zéro six douze trente quatre cinquante six soixante dix huit
l'ONU et la SNCF: l' o n u et la s n c f
A320: a trois vingt
"""


def cases(language, table):
    rows = (line.rpartition(": ") for line in table.strip().split("\n"))
    return [(language, text, readings.split(" | ")) for text, _, readings in rows]


def graphs(text, language="en", lexicon=None):
    return other_readings(spoken_tokens(text, language), language, lexicon)


def may_be_said(text, reading, language="en", lexicon=None):
    """Follow the words through each token's usual reading and its graph."""
    words, positions = tuple(reading.split()), {0}
    for token, graph in zip(spoken_tokens(text, language), graphs(text, language, lexicon)):
        end = max((step.target for step in graph), default=1)
        reached = {0: positions, end: set()}
        for source, target, said in (Step(0, end, token.words), *graph):
            onward = {p + len(said) for p in reached[source] if words[p : p + len(said)] == said}
            reached[target] = reached.get(target, set()) | onward
        positions = reached[end]
    return len(words) in positions


@pytest.fixture(scope="module")
def cmudict():
    return Lexicon.cmudict()


@pytest.mark.parametrize(("language", "text", "said"), cases("en", ENGLISH) + cases("fr", FRENCH))
def test_what_people_say_is_a_reading(language, text, said):
    assert [reading for reading in said if not may_be_said(text, reading, language)] == []


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("20", "twenty | two zero | two oh"),
        ("$1", "one dollar | a dollar"),
        ("12-year-old", "twelve year old | one two year old"),
        ("Dr.", "doctor | drive"),
        ("AAA", "aaa | a a a | triple a"),
        (
            "205",
            "two hundred five | two hundred and five | two oh five | two zero five",
        ),
    ],
)
def test_there_are_no_further_readings(text, readings):
    (graph,) = graphs(text)
    assert {" ".join(words) for words in paths(graph)} == set(readings.split(" | "))


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("2005", "two hundred five"),
        ("1905", "one ninety five"),
        ("1/2", "two one"),
        ("-5", "five"),
        ("7 p.m.", "seven pence m"),
    ],
)
def test_no_reading_sounds_like_another_number(text, reading):
    assert not may_be_said(text, reading)


def test_the_words_that_readings_add_are_in_cmudict(cmudict):
    for _, text, _ in cases("en", ENGLISH):
        added = {word for graph in graphs(text) for step in graph for word in step.words}
        assert {word for word in added if word not in cmudict and word not in text.lower()} == set()


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
def test_prose_has_no_other_readings(case, cmudict):
    text = case(
        "No, Mr. Day, I said no. The well-known book I read, etc., was apt to mar a million "
        "of us -- *truly* -- so don't mix it! Then I am 5 & Jan is [door slams] <UNK> œuvre."
    )
    assert not any(graphs(text)) and not any(graphs(text, "en", cmudict))


def test_a_lexicon_tells_words_from_acronyms_in_a_short_text_in_capitals(cmudict):
    assert [bool(graph) for graph in graphs("ERASE OTHFI", "en", cmudict)] == [False, True]


def test_other_languages_spell_acronyms_only_with_letters_that_the_lexicon_lists():
    assert may_be_said("die ARD 12", "die a r d 12", "de", {"a", "r", "d"})
    assert not any(graphs("die ARD 12", "de", {"a"})) and not any(graphs("die ARD 12", "de"))


def test_a_french_number_with_spaces_is_not_cut_short():
    assert graphs("200 000 à 21 h", "fr") == [()] * 5


def test_digits_can_be_said_one_by_one_in_a_graph_of_linear_size():
    generator = random.Random(0)
    for length in [*range(2, 15), 40, 100] * 5:
        digits = "".join(generator.choices("0001123456789", k=length))
        names = [generator.choice(["zero", "oh"]) if d == "0" else DIGITS[int(d)] for d in digits]
        assert may_be_said(digits, " ".join(names))
        assert len(graphs(digits)[0]) <= 12 * length
    assert graphs("12" * 5000) == [()]


@pytest.mark.parametrize("language", ["en", "fr", "tr"])
def test_any_text_gives_well_formed_graphs(language):
    generator = random.Random(1)
    pieces = [*"0001259  ,.'-$£%/:#@°½²٣–()[]<éİßœ_*+IXs", "th", "km/h", "°C", "Dr", "May ", "AA"]
    pieces += ["www.", ".com", " million", "am", "k", "No.", "SP", "A.B.C"]
    for _ in range(1500):
        text = "".join(generator.choices(pieces, k=generator.randint(1, 9)))
        tokens = spoken_tokens(text, language)
        for token, graph in zip(tokens, other_readings(tokens, language, "ais"), strict=True):
            if graph:
                sources, targets, words = zip(*graph)
                assert list(sources) == sorted(sources) and token.words, text
                assert all(step.source < step.target and step.words for step in graph), text
                assert set(sources) == set(range(max(targets))) == {0, *targets} - {max(targets)}
                said = " ".join(word for step in words for word in step)
                assert said == said.lower() and "sp" not in said.split(), text
                assert any(path != token.words for path in islice(paths(graph), 100)), text


def test_a_finished_graph_has_the_same_paths():
    choices = [["a", ""], ["b c", "d", ""], ["e"], ["f", ""]]
    graph = finished(maybe(chain(*(either(*choice) for choice in choices))))
    assert set(paths(graph)) == {tuple(" ".join(words).split()) for words in product(*choices)}
