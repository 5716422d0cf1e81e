"""What the steps are given: cuts, and lattices or N-best lists for the cuts."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.cuts import read_cuts, utterance_cuts
from k2_prosody.decoding.preparation import Fetch, frames_of
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.lattice.formats.nbest.files import NbestSource, as_list
from k2_prosody.lattice.formats.nbest.lists import NbestList
from k2_prosody.lattice.formats.options import LatticeOptions, TooManyArcs
from k2_prosody.lattice.formats.sources import LatticeSource
from k2_prosody.lattice.timing import fit_to_audio
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.tuned_systems import InputKind
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.reading_graph import cut_words_as_heard
from k2_prosody.text.transcripts import cut_words
from k2_prosody.text.words import fold

__all__ = [
    "Hypotheses",
    "Lattices",
    "Lists",
    "Source",
    "check_ids",
    "check_lattices",
    "kind_of",
    "open_cuts",
    "open_inputs",
    "paired",
    "spoken_reference",
    "spoken_references",
]

logger = logging.getLogger(__name__)

Hypotheses = Iterable[WordLattice] | Iterable[NbestList | Mapping[str, Any]]
"""Word lattices, or N-best lists as objects or as their JSON values."""
Lattices = str | Path | LatticeSource
"""SLF or Kaldi lattices: a file, a folder or an ``.scp`` list, or an index of one."""
Lists = str | Path | NbestSource | Iterable[NbestList | Mapping[str, Any]]
"""N-best lists: a JSON Lines file, an ESPnet folder, or the lists themselves."""
Source = LatticeSource | NbestSource | None
"""Hypotheses by utterance id. With ``None``, the built-in first pass makes lattices."""

_LATTICES_CHECKED = 9


def open_inputs(
    model: Model,
    cuts: str | Path | Iterable[Cut],
    lattices: Lattices | None = None,
    nbest: Lists | None = None,
    options: LatticeOptions | None = None,
    left_out: LeftOut | None = None,
    track: int | None = None,
) -> tuple[CutSet, Source]:
    """Open a step's cuts and its first pass's hypotheses.

    Args:
        model: The model that will score them.
        cuts: Cuts, or the path of anything that ``read_cuts`` reads.
        lattices: The first pass's lattices.
        nbest: The first pass's lists, in place of ``lattices``.
        options: How to read the lattices, and whether the files may name shell commands.
        left_out: Collects the entries of ``cuts`` that cannot be used.
        track: The sound track of bare video files.

    Returns:
        One cut for each utterance, and the hypotheses. A cut stays whole if hypotheses go by
        its id, and is otherwise cut into its supervisions.
    """
    options = options or LatticeOptions()
    source: Source = None
    if lattices is not None and nbest is not None:
        raise ProsodyError("Give either lattices (--lattices) or N-best lists (--nbest), not both")
    if nbest is not None:
        source = nbest if isinstance(nbest, NbestSource) else NbestSource(nbest)
    elif isinstance(lattices, str | Path):
        source = LatticeSource(lattices, options, model.lexicon)
    elif lattices is not None:
        source = lattices
    elif not model.has_first_pass:
        raise ProsodyError(
            f"The model {model.name} has no first pass of its own: give it a recogniser's N-best "
            "lists (--nbest) or lattices (--lattices)"
        )
    return open_cuts(cuts, options, left_out, source.ids if source else (), track), source


def open_cuts(
    cuts: str | Path | Iterable[Cut],
    options: LatticeOptions | None = None,
    left_out: LeftOut | None = None,
    keep_whole: Iterable[str] = (),
    track: int | None = None,
) -> CutSet:
    """The cuts of :func:`open_inputs`, for a step that has no hypotheses."""
    left_out = LeftOut() if left_out is None else left_out
    commands = bool(options and options.allow_commands)
    given = (
        read_cuts(cuts, commands, left_out, track=track) if isinstance(cuts, str | Path) else cuts
    )
    return utterance_cuts(given, left_out, frozenset(keep_whole))


def paired(given: Hypotheses, cuts: Iterable[Cut]) -> list[tuple[Cut, WordLattice | NbestList]]:
    """Each utterance's cut with its lattice or list, in the order of the cuts.

    Raises:
        ProsodyError: The ids of the two differ.
    """
    if isinstance(given, str | Path | Mapping | NbestList | WordLattice):
        raise ProsodyError(
            "Pass a sequence with one lattice or N-best list for each utterance, such as "
            "[nbest], read_nbest(path) or read_lattices(path)"
        )
    items = [each if isinstance(each, WordLattice) else as_list(each) for each in given]
    by_id = {each.id: each for each in items}
    if len(by_id) < len(items):
        raise ProsodyError("Two of the lattices or lists have the same id")
    utterances = list(utterance_cuts(list(cuts), keep_whole=by_id))
    ids = [cut.id for cut in utterances]
    lacking, unused = [id for id in ids if id not in by_id], sorted(set(by_id) - set(ids))
    if lacking or unused:
        thing = "list" if items and isinstance(items[0], NbestList) else "lattice"
        raise ProsodyError(
            f"The ids of the cuts and the {thing}s differ: {len(lacking)} cuts have no {thing} "
            f"{lacking[:3]}, and {len(unused)} {thing}s have no cut {unused[:3]}"
        )
    return [(cut, by_id[cut.id]) for cut in utterances]


def kind_of(source: Source) -> InputKind:
    """Which of a model's two sets of systems serves for ``source``."""
    return "nbest" if isinstance(source, NbestSource) else "lattices"


def spoken_reference(
    cut: Cut, lexicon: Lexicon, kind: InputKind, heard: Iterable[Sequence[str]] = ()
) -> list[str] | None:
    """A cut's transcript as spoken words, or ``None`` if it has none.

    Lattices hold the lexicon's words, so those stay as they are written. The texts of lists are
    all turned into spoken words, so a transcript must be too. It is read as the word strings
    ``heard`` are, so that a right "15236" is no error for having been said digit by digit.
    """
    if kind == "nbest":
        return cut_words_as_heard(cut, lexicon.language, heard)
    return cut_words(cut, lexicon=lexicon)


def spoken_references(
    cuts: Iterable[Cut], lexicon: Lexicon, scored: Iterable[ScoredLattice]
) -> dict[str, list[str]]:
    """By id, the :func:`spoken_reference` of each cut that has one, given the cuts' hypotheses."""
    references = {}
    for cut, own in zip(cuts, scored, strict=True):
        heard = [hypothesis.words for hypothesis in own.hypotheses or ()]
        words = spoken_reference(cut, lexicon, "nbest" if own.from_list else "lattices", heard)
        if words is not None:
            # Errors are counted with no language, in which the Turkish IŞIK is not ışık.
            vocabulary, language = own.lattice.segments.vocabulary, lexicon.language
            spelling = {fold(w, language): w for w in vocabulary if fold(w, language) != fold(w)}
            references[cut.id] = [spelling.get(word, word) for word in words]
    return references


def check_ids(ids: Iterable[str], source: LatticeSource | NbestSource) -> None:
    """Raise if most of the cuts' ``ids`` have no hypotheses, which means a wrong file."""
    ids, thing = dict.fromkeys(ids), "list" if isinstance(source, NbestSource) else "lattice"
    lacking = [id for id in ids if id not in source]
    unused = [id for id in source.ids if id not in ids]
    if 2 * len(lacking) > len(ids):
        example = f"; its own ids look like '{unused[0]}'" if unused else ""
        raise InputError(
            source.path,
            f"has no {thing} for {len(lacking)} of the {len(ids)} cuts, such as '{lacking[0]}'"
            f"{example}. A {thing}'s id must be that of its cut or supervision",
        )
    if unused:
        logger.warning("%d %ss have no cut, such as '%s'; not used", len(unused), thing, unused[0])


def check_lattices(cuts: Iterable[Cut], fetch: Fetch) -> None:
    """Raise if most of the first lattices cannot be read or do not fit their audio.

    That is a wrong option or a wrong file. The same fault in a few lattices only makes them
    fall back.
    """
    sample, errors = list(islice(cuts, _LATTICES_CHECKED)), []
    for cut in sample:
        try:
            if isinstance(lattice := fetch(cut.id), WordLattice):
                fit_to_audio(lattice, frames_of(cut))
        except TooManyArcs:
            continue
        except ProsodyError as error:
            errors.append(error)
    if 2 * len(errors) > len(sample):
        raise errors[0]
