"""The results of study ``chen`` as Markdown."""

from collections.abc import Iterator, Mapping
from typing import Any

from k2_prosody.studies.chen.phones import format_phone_tables
from k2_prosody.support.tables import format_table

__all__ = ["PAPER_ACCURACY", "format_tables"]

PAPER_ACCURACY = {
    "IND PI HMM": 74.89,
    "IND PI EDHMM": 75.15,
    "IND PD HMM": 75.60,
    "IND PD EDHMM": 75.68,
    "FVFC PI HMM": 75.03,
    "FVFC PI EDHMM": 75.23,
    "FVFC PD HMM": 75.60,
    "FVFC PD EDHMM": 75.85,
}
"""Table 4, on the Radio News Corpus."""

_CONDITIONS = {"words": "", "overlap": ", WITH THE TEST SENTENCES IN THE BIGRAM"}


def format_tables(results: Mapping[str, Any]) -> str:
    """Lay out whichever parts of the study's ``results`` were run."""
    return "\n".join(_blocks(results))


def _blocks(results: Mapping[str, Any]) -> Iterator[str]:
    source = f"against {results['reference_labels']} labels, %"
    if phones := results.get("phones"):
        yield f"Phones of {phones['utterances']} test cuts\n"
        yield format_phone_tables(phones)
    for part, condition in _CONDITIONS.items():
        if words := results.get(part):
            size = f"{words['utterances']} test cuts, {words['words']:,} words"
            rows = {
                name: {**row, "the paper's accuracy": PAPER_ACCURACY[name]}
                for name, row in words["table_4"].items()
            }
            rows["lattice oracle"] = {"accuracy": words["oracle_accuracy"]}
            yield format_table(f"Table 4{condition}: word accuracy, % ({size})", rows)
            for number, side in ((5, "initial"), (6, "final")):
                title = f"Table {number}{condition}: phrase-{side} boundaries {source}"
                yield format_table(title, words[f"table_{number}"])
    if texts := results.get("texts"):
        for designs, rows in texts["gains"].items():
            yield format_table(f"PD against PI, each with {designs}: word accuracy, %", rows)
        yield format_table("Perplexity of the labelled test transcripts", texts["perplexity"])
    if lattices := results.get("lattices"):
        rows = {name: {"accuracy": value} for name, value in lattices["accuracy"].items()}
        yield format_table(f"Word accuracy on the test lattices, % (p = {lattices['p']:.2g})", rows)
        sides = {side: lattices[side] for side in ("initial", "final")}
        yield format_table(f"Boundaries on the test lattices {source}", sides)
        yield from _detection("recognised words", lattices["against"])
    if detection := results.get("detection"):
        yield from _detection("the transcripts' words", detection["against"])
        yield format_table(
            f"Last rhymes of words, drawn in {detection['figure']}", detection["rhymes"]
        )


def _detection(words: str, against: Mapping[str, Any]) -> Iterator[str]:
    for source, found in against.items():
        title = (
            f"Boundaries between {words} against {source}, % ({found['boundaries']:,} of "
            f"{found['junctures']:,} test junctures; pauses over {found['pause_longer_than_s']} s)"
        )
        yield format_table(title, found["detectors"])
