"""What is said of lattices that cannot be read, and how the others go on without them."""

import re
import traceback
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from k2_prosody.lattice.formats.protocol import LatticeFormat
from k2_prosody.lattice.formats.streams import head_of, reading
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.left_out import LeftOut

__all__ = ["each_that_works", "is_users", "mistaken_kind", "reporting", "users_code"]

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# What else people give as lattices: a pattern for its first bytes, and what to say of it.
_MISTAKEN = {
    rb"\A(PK\x03\x04.{26}[^/]*/data\.pkl|\x80\x02\x8a\nl)": (
        "is a file of torch.save; store k2 lattices with from_icefall and write_lattices"
    ),
    rb"\A(PK\x03\x04|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar)": (
        "is a zip, bzip2, xz, zstd or tar archive; unpack it (only gzip is read directly)"
    ),
    rb"\A\s*[\[{]\s*[{\"]": "is JSON; N-best lists are given with --nbest",
    rb"\A\s*#!MLF!#": "is an HTK label file (MLF), which holds no lattices; run HVite with -z",
    rb"\A\S+ +(\0B([FD][MV]|CM\d?) |\[)": "is a Kaldi archive of features or vectors, not lattices",
    rb"\A\S+ \0B\x04": "is a Kaldi archive of alignments or word ids, not lattices",
    rb"\A(\0B|\s*)<TransitionModel>": "is a Kaldi model; give it with --kaldi-model",
    rb"^\\data\\": "is an ARPA language model; give it with --lm",
    rb"\Anode: ": "is in Sphinx-4's own lattice format; write it with Lattice.dumpSlf instead",
    rb"\A\s*(di)?graph\b[^\n]*\{": "is a Graphviz drawing; give the lattice that it was drawn from",
    rb"\A\s*name \S+\s+numaligns": "is an SRILM confusion network; write SLF with -write-htk",
    rb"\A(;;[^\n]*\n)*\S+ \S+ \d+\.\d+ \d+\.\d+ \S": "is a CTM file, which holds no lattices",
    rb"\A0[ \t]+\d+[ \t]+\S+[^\n]*\n\d+\s": (
        "is an FST in OpenFst's or k2's text form, which has no utterance id or word times; "
        "write a Kaldi archive with lattice-copy, or convert k2 lattices with from_icefall"
    ),
}


def mistaken_kind(path: str | Path) -> str | None:
    """If a file is of a known kind that holds no lattices, say which, and what to do."""
    try:
        head = head_of(path)
    except InputError as error:
        return error.cause
    return next((s for p, s in _MISTAKEN.items() if re.search(p, head, re.M | re.S)), None)


def is_users(cls: type) -> bool:
    """Whether a class is a lattice format from outside this package."""
    return issubclass(cls, LatticeFormat) and not cls.__module__.startswith("k2_prosody.")


@contextmanager
def reporting(
    format: type[LatticeFormat], path: str | Path, place: str | None = None
) -> Iterator[None]:
    """Report any error that a format meets in reading as a fault of ``path``."""
    try:
        with reading(path), users_code(format, path, place):
            yield
    except InputError:
        raise
    except ProsodyError as error:
        raise InputError(path, str(error), place) from error


@contextmanager
def users_code(
    format: type[LatticeFormat], path: str | Path, place: str | None = None
) -> Iterator[None]:
    """A user's format need not check its input, so any exception that it raises is reported."""
    try:
        yield
    except (ProsodyError, OSError, EOFError, zlib.error):
        raise
    except Exception as error:
        if not is_users(format):
            raise
        own_lines = [
            f" at line {line} of {Path(frame.f_code.co_filename).name}"
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__") == format.__module__
        ]
        cause = f"the format '{format.name}' failed{''.join(own_lines[-1:])}"
        raise InputError(path, f"{cause} ({type(error).__name__}: {error})", place) from error


def each_that_works(
    function: Callable[[_Item], _Result],
    items: Iterable[tuple[str, _Item]],
    left_out: LeftOut | None,
) -> Iterator[_Result]:
    """Apply a function to each utterance's item, so that a bad one costs only itself.

    Args:
        function: Raises ``ProsodyError`` for a bad item.
        items: Pairs of a name and an item.
        left_out: Records the bad items. With None, the first of them raises.

    Raises:
        ProsodyError: At the end, the first fault, if most items had one. The cause is then more
            likely to be a wrong table or option.
    """
    first_error, balance = None, 0
    for name, item in items:
        try:
            result = function(item)
        except ProsodyError as error:
            if left_out is None:
                raise
            left_out.add(name, error)
            first_error, balance = first_error or error, balance - 1
        else:
            balance += 1
            yield result
    if first_error and balance < 0:
        raise first_error
