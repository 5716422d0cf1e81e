"""Dev and test transcripts, aligned and labelled so that boundaries can be scored against them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from lhotse.cut import Cut

from k2_prosody.decoding.scored_lattice import run_scorer
from k2_prosody.decoding.search_graph import intersect
from k2_prosody.features.cut_features import load_features
from k2_prosody.lattice.graph import Graph
from k2_prosody.model_folder.model import Model
from k2_prosody.phrasing.labels import BoundaryEvidence
from k2_prosody.phrasing.tobi import BreakFolder
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.scorers.protocol import ScoreFsa, Utterance
from k2_prosody.studies.chen.boundaries import Words, marked, timed_words
from k2_prosody.studies.trials import reference_alignment
from k2_prosody.studies.word_labels import boundary_labels, read_word_labels
from k2_prosody.support.errors import InputError
from k2_prosody.support.parallel import batches, ordered_map
from k2_prosody.text.transcripts import cut_words
from k2_prosody.timed_text.intervals import Interval

__all__ = ["Reference", "align_references", "independent_labels"]

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Reference:
    """One aligned transcript.

    Attributes:
        evidence: Its alignment, cues and break indices.
        decoded: Its words, with the boundaries that the ``phrases`` scorer gives them.
    """

    evidence: BoundaryEvidence
    decoded: list[Interval]


def align_references(
    experiment: Experiment, cuts: Sequence[Cut], folder: BreakFolder | None
) -> dict[str, Reference | None]:
    """Align some dev or test transcripts, with a model that has the ``phrases`` scorer.

    ``folder`` holds files of break indices, if there are any. In the result, a cut whose words
    cannot be aligned has None, and is named in a warning.
    """
    job = partial(_references, experiment.model, folder)
    found: dict[str, Reference | None] = {}
    for batch in ordered_map(job, batches(cuts, 64), experiment.executor):
        found |= batch
    if failed := [id for id, reference in found.items() if reference is None]:
        logger.warning(
            "%d cuts, such as %s, have no transcript that fits, and are left out of the study",
            len(failed),
            failed[0],
        )
    return found


def _references(
    model: Model, folder: BreakFolder | None, cuts: Sequence[Cut]
) -> dict[str, Reference | None]:
    return {cut.id: _reference(model, folder, cut) for cut in cuts}


def _reference(model: Model, folder: BreakFolder | None, cut: Cut) -> Reference | None:
    if not cut_words(cut, lexicon=model.lexicon):
        return None
    features = load_features(cut, model.config.features)
    log_likelihoods = model.hmm.log_likelihoods(features)
    if (alignment := reference_alignment(model, cut, log_likelihoods)) is None:
        return None
    utterance = Utterance.spoken(cut, features, alignment, model.aligner)
    vars(utterance)["log_likelihoods"] = log_likelihoods  # fills the cached property
    fsa = run_scorer(model.scorer("phrases"), utterance).values
    assert isinstance(fsa, ScoreFsa) and fsa.boundary_after is not None
    graph, _, row = intersect(Graph(utterance.path, utterance.path + 1), utterance.path, fsa)
    marks = fsa.boundary_after[row[graph.best_arcs(fsa.scores[row].sum(axis=1))]]
    decoded = timed_words(alignment.segments, marks[~alignment.segments.is_filler])
    return Reference(BoundaryEvidence.of(cut, features, alignment, folder), decoded)


def independent_labels(path: Path, references: Mapping[str, Reference]) -> Words:
    """The transcripts that the table at ``path`` covers, marked where its boundary is 2."""
    labelled = {}
    for id, rows in read_word_labels(path).items():
        if id in references:
            spoken = references[id].decoded
            labelled[id] = marked(spoken, boundary_labels([w.text for w in spoken], rows) == 2)
    if not labelled:
        example = next(iter(references))
        raise InputError(path, f"has none of its split's utterances, such as {example}")
    return labelled
