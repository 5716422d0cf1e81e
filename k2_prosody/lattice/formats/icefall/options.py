"""What is needed to read icefall's lattices: its tables, its frame rate, its batch's order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from k2_prosody.lattice.formats.kaldi.tables import read_table
from k2_prosody.lattice.formats.tokens.spellings import WORD_MARK
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.symbols import read_symbols

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = ["GRAPHS", "IcefallOptions"]

GRAPHS = {
    "HLG": "CTC with a lexicon (HLG or HL)",
    "H": "CTC with k2.ctc_topo alone",
    "LG": "a transducer with LG",
    "trivial": "a transducer with k2.trivial_graph",
}


@dataclass(frozen=True, eq=False)
class IcefallOptions:
    """How to read icefall's lattices. It is cheap to make for each batch: tables are read once.

    >>> options = IcefallOptions("data/lang_bpe_500", subsampling_factor=4, graph="trivial")
    >>> options.step_s, options.has_words
    (0.04, False)
    """

    lang_dir: str | Path | None
    """Holds ``tokens.txt``; for HLG and LG also ``words.txt`` and, for phones, ``lexicon.txt``."""
    subsampling_factor: int
    supervision_segments: Any = None
    """What ``get_lattice`` was given: rows of (sequence, start frame, frames). With it, the cuts
    are those of the batch in the batch's order; without it, they are in the lattices' order."""
    words: Any = None
    """A ``k2.SymbolTable`` or a mapping from id to word, in place of ``words.txt``."""
    tokens: Any = None
    """The same for ``tokens.txt``."""
    lexicon: Lexicon | None = None
    """In place of ``lexicon.txt``. With neither, or with BPE pieces, tokens spell the words."""
    silence_token: str = "SIL"
    """The lexicon's optional silence, if the tokens have one."""
    lm_scale: float = 1.0
    """Multiplies the lattices' ``lm_scores`` in the first-pass score; 1 is k2's own ranking."""
    has_lm: bool = True
    """False for a graph with no G, to have the rescoring model's n-gram applied."""
    frame_shift_s: float = 0.01
    """Of the features, before subsampling."""
    delay_s: float = 0.0
    """How late the model emits its tokens, as streaming models do."""
    max_arcs: int = 500_000
    """A larger lattice is first pruned to this many frame-level arcs; its best path stays."""
    graph: Literal["HLG", "H", "LG", "trivial"] = "HLG"
    """The decoding graph. CTC uses HLG (or HL) or H, and a transducer LG or the trivial graph."""
    max_padding_s: float = 0.5
    """A lattice that outlasts its audio by up to this much was padded, and is clipped."""

    def __post_init__(self) -> None:
        if self.graph not in GRAPHS:
            known = ", ".join(f'"{name}"' for name in GRAPHS)
            raise ProsodyError(f"IcefallOptions' graph must be one of {known}, not {self.graph!r}")
        if self.subsampling_factor < 1 or not 0 < self.frame_shift_s < 1 or self.max_arcs < 1:
            raise ProsodyError(
                "subsampling_factor and max_arcs must be 1 or more, and frame_shift_s in seconds"
            )

    @property
    def has_words(self) -> bool:
        """Whether the graph's outputs are words. Otherwise they are tokens."""
        return self.graph in ("HLG", "LG")

    @property
    def step_s(self) -> float:
        """How long one of the lattices' arcs lasts."""
        return self.subsampling_factor * self.frame_shift_s

    def table(self, name: str) -> tuple[Mapping[int, str], str | Path]:
        """The table ``"words"`` or ``"tokens"``, from id to symbol, and its name in messages."""
        given = getattr(self, name)
        if given is not None:
            symbols = given if isinstance(given, Mapping) else {id: given[id] for id in given.ids}
            return symbols, f"IcefallOptions.{name}"
        if self.lang_dir is None:
            raise ProsodyError(f"IcefallOptions needs lang_dir or {name}")
        path = Path(self.lang_dir) / f"{name}.txt"
        if not path.is_file():
            raise InputError(self.lang_dir, f"holds no {name}.txt, so it is not icefall's lang_dir")
        return read_table(read_symbols, path), path

    def phone_lexicon(self) -> Lexicon | None:
        """The lexicon of the graph, or None where the tokens are pieces of the words' spelling."""
        if self.lexicon is not None or self.lang_dir is None:
            return self.lexicon
        path = Path(self.lang_dir) / "lexicon.txt"
        if not path.is_file() or any(
            WORD_MARK in name for name in self.table("tokens")[0].values()
        ):
            return None
        return read_table(Lexicon.read_verbatim, path)

    def utterances(self, cuts: Iterable["Cut"]) -> list["Cut"]:
        """One of the batch's cuts for each lattice, in order, without padding or neighbours."""
        cuts = list(cuts)
        if self.supervision_segments is None:
            return cuts
        # Lhotse's batches list a cut once for each of its supervisions.
        rows = [cut for i, cut in enumerate(cuts) if not i or cut.id != cuts[i - 1].id]
        found = []
        for sequence, start, _ in self.supervision_segments.tolist():
            if not 0 <= sequence < len(rows):
                raise ProsodyError(
                    f"supervision_segments names sequence {sequence}, but {len(rows)} cuts were "
                    'given; pass batch["supervisions"]["cut"]'
                )
            found.append(_utterance(rows[sequence], start * self.step_s, self.step_s))
        return found


def _utterance(cut: "Cut", start_s: float, step_s: float) -> "Cut":
    """The part of a padded or concatenated cut that begins at ``start_s``."""
    if not cut.supervisions:
        return cut
    nearest = min(cut.supervisions, key=lambda supervision: abs(supervision.start - start_s))
    if len(cut.supervisions) == 1 and start_s == 0:
        is_whole = nearest.start > step_s or nearest.end > cut.duration - step_s
        return cut if is_whole else cut.truncate(duration=nearest.end, preserve_id=True)
    part = cut.truncate(offset=start_s, duration=min(nearest.end, cut.duration) - start_s)
    return part.filter_supervisions(lambda s: s.id == nearest.id).with_id(nearest.id)
