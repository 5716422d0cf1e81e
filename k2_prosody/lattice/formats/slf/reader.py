"""Read HTK's Standard Lattice Format, as HTK, SRILM, PocketSphinx and Sphinx-4 write it."""

import math
import re
from pathlib import Path

import numpy as np

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.lattice.builder import EPSILON, LatticeBuilder
from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.lattice.formats.slf.fields import Block, Rows, unescape
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import excerpt, parse_number

__all__ = ["BlockReader"]

_SPECIAL = {"": EPSILON, "!NULL": EPSILON, "!SENT_START": "<s>", "!SENT_END": "</s>"}
_NUMBERED = re.compile(r"(.+)\(([0-9]{1,3})\)")
_PAUSE_PHONES = {"sp", "sil"}
_MAX_FRAME = 100_000_000


class BlockReader:
    """Turns the fields of one lattice into arcs."""

    def __init__(
        self, block: Block, path: str | Path, options: LatticeOptions, from_pocketsphinx: bool
    ) -> None:
        self.header, self.nodes, self.links = block.header, block.nodes, block.links
        self.path, self.options = path, options
        self.base = self._setting("base", math.e)
        if self.base < 0 or self.base == 1:
            raise InputError(path, f"{self.base} is no base for logarithms", self._place("base"))
        self.words_on_links = bool(self.links.has("W").any())
        self.spellings = (self.links if self.words_on_links else self.nodes).texts("W")
        if options.slf_dialect:
            self.dialect = options.slf_dialect
        elif from_pocketsphinx or (b"!SENT_START" in self.spellings and self._scored_as_sphinx()):
            self.dialect = "pocketsphinx"
        else:
            self.dialect = "sphinx4" if self.base == 1.0001 else "htk"

    def lattice(self, id: str) -> WordLattice:
        self._check_complete()
        if not len(self.links):
            return WordLattice.empty(id)
        source, target, start, ends, frame = self._structure()
        words, word, variant = self._words()
        am, lm, has_lm = self._scores()
        arcs, last = LatticeBuilder(words), len(frame)
        first = last + 1
        on_start_node = self.dialect != "htk" and not self.words_on_links
        if on_start_node:
            # The file gives no end for the last word; fit_to_audio takes it from the audio.
            arcs.add(ends, last, frame[ends], frame[ends], word[ends], variant[ends])
        elif len(ends) > 1:
            arcs.add(ends, last, frame[ends], frame[ends])
        else:
            last = ends[0]
        if on_start_node or self.words_on_links or words[word[start]] == EPSILON:
            first = start
        else:
            arcs.add(first, start, 0, frame[start], word[start], variant[start])
        if not self.words_on_links:
            owner = source if on_start_node else target
            word, variant = word[owner], variant[owner]

        end_frame = frame[target]
        if self.dialect == "sphinx4":  # Its node times are those of each word's best path.
            end_frame = np.maximum(end_frame, frame[source])
        self._refuse(self.links, end_frame < frame[source], "the link goes back in time")
        pause = np.minimum(self._trailing_pauses(), np.maximum(end_frame - frame[source] - 1, 0))
        paused = np.flatnonzero(pause)
        inner = len(frame) + 2 + paused
        arcs.add(inner, target[paused], (end_frame - pause)[paused], end_frame[paused])
        target[paused] = inner
        columns = source, target, frame[source], end_frame - pause, word, variant, am, lm
        possible = np.flatnonzero(np.isfinite(am + lm))
        arcs.add(*(column[possible] for column in (*columns, np.arange(len(am)))))
        return arcs.lattice(
            id,
            first,
            last,
            has_lm,
            timed=bool(self.nodes.has("t").any()),
            rough_times=self._setting("roughtimes", 0) != 0,
            **self.options.weights(*self._weights()),
        )

    def _scored_as_sphinx(self) -> bool:
        return not self.links.has("l").any() and {"start", "end"} <= self.header.keys()

    def _place(self, name: str) -> str:
        return f"line {self.header[name][1]}"

    def _setting(self, name: str, default: float) -> float:
        if name not in self.header:
            return default
        value, line = self.header[name]
        number = parse_number(value, name, self.path, line)
        if number and not 1e-12 < abs(number) < 1e12:
            raise InputError(self.path, f"{name}={number} is out of range", self._place(name))
        return number

    def _refuse(self, rows: Rows, faulty: np.ndarray, cause: str) -> None:
        if faulty.any():
            raise InputError(self.path, cause, rows.place(faulty))

    def _check_complete(self) -> None:
        cause = "sub-lattices are not read; expand them with HTK's HBuild -x"
        self._refuse(self.nodes, self.nodes.has("L"), cause)
        if "S" in self.header:
            raise InputError(self.path, cause, self._place("S"))
        for name, rows, what in (("N", self.nodes, "nodes"), ("L", self.links, "links")):
            if len(rows) < (declared := self._setting(name, 0)):
                cause = f"declares {declared:.0f} {what} but holds {len(rows)}; is it cut short?"
                raise InputError(self.path, cause, self._place(name))
        if self.header and not len(self.nodes) and not self.header.keys() & {"N", "L"}:
            raise InputError(self.path, "has no N= and L= line; is it SLF, and whole?")

    def _structure(self) -> tuple[np.ndarray, np.ndarray, int, np.ndarray, np.ndarray]:
        """Links' sources and targets, the start, the ends, and each node's frame."""
        nodes, ids = self.nodes, self.nodes["I"]
        if not len(ids):
            raise InputError(self.path, "has links but no I= lines")
        order = np.argsort(ids, kind="stable")
        repeated = np.zeros(len(ids), bool)
        repeated[order[1:]] = ids[order[1:]] == ids[order[:-1]]
        self._refuse(nodes, repeated, "the node is defined twice")

        def find(wanted: np.ndarray) -> np.ndarray:
            found = order[np.searchsorted(ids[order], wanted).clip(max=len(ids) - 1)]
            return np.where(ids[found] == wanted, found, -1)

        source, target = find(self.links["S"]), find(self.links["E"])
        cause = "the link needs S= and E= that name nodes of this lattice"
        self._refuse(self.links, (source < 0) | (target < 0), cause)
        timed = nodes.has("t")
        self._refuse(nodes, ~timed & timed.any(), "the node has no time, though others have")
        frame = np.where(timed, nodes["t"], 0) * self._setting("tscale", 1.0) / FRAME_SHIFT_S
        self._refuse(nodes, ~((frame >= 0) & (frame < _MAX_FRAME)), "the time is not in seconds")
        frame = np.rint(frame).astype(np.int64)

        def edge(name: str, inner: np.ndarray, pick: np.ufunc) -> np.ndarray:
            if name in self.header:
                node = find(np.array([self._setting(name, 0)]))
                if node[0] < 0:
                    raise InputError(self.path, f"{name}= names no node", self._place(name))
                return node
            is_free = np.bincount(inner, minlength=len(ids)) == 0
            if not is_free.any():
                raise InputError(self.path, f"the links form a cycle, so there is no {name}")
            free = order[is_free[order]]
            rank = (frame if timed.any() else ids)[free]
            return free[rank == pick.reduce(rank)]

        starts = edge("start", target, np.minimum)
        start = starts[np.argmax(np.isin(starts, source))]
        return source, target, int(start), edge("end", source, np.maximum), frame

    def _words(self) -> tuple[list[str], np.ndarray, np.ndarray]:
        """The vocabulary, and the word and pronunciation of each link or else of each node."""
        ids = {text: id for id, text in enumerate(dict.fromkeys([b"", *self.spellings]))}
        word = np.array(list(map(ids.__getitem__, self.spellings)))
        words, numbers = [], []
        for text in ids:
            plain = self.dialect == "pocketsphinx" or text.isalpha()
            spelling = text.decode() if plain else unescape(text)
            numbered = _NUMBERED.fullmatch(spelling) if spelling.endswith(")") else None
            numbers.append(int(numbered[2]) if numbered else 0)
            words.append(numbered[1] if numbered else _SPECIAL.get(spelling, spelling))
        rows = self.links if self.words_on_links else self.nodes
        number = np.nan_to_num(rows["v"]).clip(0, 1000).astype(np.int64)
        if self.dialect != "pocketsphinx" and (number == 1).all():
            number[:] = 0  # Converters write v=1 throughout when they do not know.
        return words, word, np.maximum(number, np.array(numbers)[word]) - 1

    def _scores(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """Acoustic (with pronunciation) and LM scores in natural logs; whether LM ones exist."""
        links = self.links

        def logs(name: str) -> np.ndarray:
            values = links[name]
            if self.base:
                return np.where(links.has(name), values * math.log(self.base), 0.0)
            self._refuse(links, values < 0, f"with base=0, {name}= cannot be negative")
            with np.errstate(divide="ignore"):
                return np.log(np.where(links.has(name), values, 1.0))

        am = logs("a")
        if links.has("r").any() and (scale := self._setting("prscale", 1.0)) > 0:
            am += logs("r") * scale / self._acoustic_scale()
        name = "l" if links.has("l").any() else "n"
        return am, logs(name), bool(links.has(name).any())

    def _acoustic_scale(self) -> float:
        if (scale := self._setting("acscale", 1.0)) <= 0:
            raise InputError(self.path, "acscale must be above 0", self._place("acscale"))
        return scale

    def _weights(self) -> tuple[float, float]:
        penalty = self._setting("wdpenalty", 0.0) * (math.log(self.base) if self.base else 1.0)
        scale = self._acoustic_scale()
        return self._setting("lmscale", 1.0) / scale, penalty / scale

    def _trailing_pauses(self) -> np.ndarray:
        """Frames of ``sp`` or ``sil`` that ``d=`` shows after each link's word."""
        pause = np.zeros(len(self.links), np.int64)
        if not self.links.has("d").any():
            return pause
        frames_per_unit = self._setting("tscale", 1.0) / FRAME_SHIFT_S
        for link, text in enumerate(self.links.texts("d")):
            phones = [item.split(",") for item in text.decode().split(":") if item]
            if len(phones) > 1 and phones[-1][0] in _PAUSE_PHONES and len(phones[-1]) > 1:
                try:
                    frames = round(float(phones[-1][1]) * frames_per_unit)
                except (ValueError, OverflowError) as error:
                    cause = f"expected d=:phone,duration:, not {excerpt(text.decode())}"
                    place = self.links.place(np.arange(len(pause)) == link)
                    raise InputError(self.path, cause, place) from error
                pause[link] = min(max(frames, 0), _MAX_FRAME)
        return pause
