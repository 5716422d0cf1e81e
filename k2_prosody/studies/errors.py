"""Error analysis on dev: what the lattices could put right, and which columns point there."""

from collections import Counter
from typing import Any

import numpy as np

from k2_prosody.decoding.search_graph import SearchGraph, compose
from k2_prosody.evaluation.wer import align_words
from k2_prosody.lattice.oracle import oracle
from k2_prosody.model_folder.system import LIST_FIRST_PASS, scorers_of
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.tables import format_table
from k2_prosody.text.lexicon import Lexicon

__all__ = ["run"]

_TIE_BREAK = 1e-6  # enough for the other columns to settle phrase boundaries, and nothing else


def _kind(word: str, lexicon: Lexicon) -> str:
    if word not in lexicon:
        return "not in the lexicon"
    return "one syllable" if max(lexicon.pronunciations(word)[0].syllable) == 0 else "longer"


def _missed(reference: list[str], words: list[str], lexicon: Lexicon) -> Counter[str]:
    """Errors by the kind of the reference word."""
    return Counter(
        "inserted" if spoken is None else _kind(reference[spoken], lexicon)
        for spoken, _, right in align_words(reference, words)
        if not right
    )


def _differences(search: SearchGraph, wrong: np.ndarray, right: np.ndarray) -> list[np.ndarray]:
    """Column sums of ``right`` less ``wrong``, in each stretch where their words differ."""
    segments = search.lattice.segments
    ends = [segments.end_frame[search.segment[path]] for path in (wrong, right)]
    shared = np.intersect1d(*ends)
    parts = [np.split(p, np.searchsorted(e, shared, "right")) for p, e in zip((wrong, right), ends)]
    return [
        search.features(b).sum(axis=0) - search.features(a).sum(axis=0)
        for a, b in zip(*parts)
        if segments.words(search.segment[a]) != segments.words(search.segment[b])
    ]


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Compare the baseline's best path with the oracle path nearest to it.

    Returns:
        ``errors``, their number and the percentage that the oracle avoids, by the kind of reference
        word; ``stretches``, in how many places the two paths differ; and ``prefers_oracle``, the
        percentage of those in which each column is higher on the oracle's words.
    """
    if options:
        raise ProsodyError("The study 'errors' has no options")
    model, references = experiment.model, experiment.references("dev")
    baseline = experiment.evaluate("baseline", splits=("dev",)).system.weights
    columns = list(model.columns_for(experiment.kind))
    weights = np.array([baseline.get(name, _TIE_BREAK) for name in columns])
    made, left, differences = Counter[str](), Counter[str](), []
    for scored in experiment.scored("dev", scorers_of(columns)):
        if not scored.lattice.num_arcs:
            continue
        search, reference = compose(scored, columns), references[scored.lattice.id]
        lattice, scores = scored.lattice.rebuilt(search.graph, search.arc), search.scores(weights)
        wrong, right = search.graph.best_arcs(scores), oracle(lattice, reference, scores)[1]
        made += _missed(reference, lattice.words(wrong), model.lexicon)
        left += _missed(reference, lattice.words(right), model.lexicon)
        differences += _differences(search, wrong, right)
    table = np.array(differences).reshape(-1, len(columns))
    decided = np.abs(table) > 1e-4
    wins = 100 * (decided & (table > 0)).sum(axis=0) / np.maximum(decided.sum(axis=0), 1)
    ranked = {columns[i]: wins[i] for i in np.argsort(-wins) if columns[i] not in LIST_FIRST_PASS}
    kinds = {
        kind: {"errors": count, "fixable": 100 * (1 - left[kind] / count)}
        for kind, count in made.most_common()
    }
    print(format_table("Dev errors by reference word, and the % that the oracle avoids", kinds))
    title = f"How often a column is higher on the oracle's words, in {len(table)} stretches"
    print(format_table(title, {name: {"%": share} for name, share in ranked.items()}))
    return {"errors": kinds, "stretches": len(table), "prefers_oracle": ranked}
