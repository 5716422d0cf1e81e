"""ESPnet's decoding folders: ``<n>best_recog/text`` and ``<n>best_recog/score``."""

import re
from collections.abc import Iterator
from pathlib import Path

from k2_prosody.lattice.formats.nbest.lists import Hypothesis, NbestList, UnusableList
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import read_text

__all__ = ["espnet_lists"]

_RANK = re.compile(r"(\d+)best_recog")
# ESPnet writes str() of a tensor, such as "tensor(-4.2, device='cuda:0')".
_TENSOR = re.compile(r"tensor\(\[?([^,)\]]+)")
_JOB_FOLDERS = ("", "output.*/", "logdir/output.*/")


def espnet_lists(folder: Path) -> Iterator[tuple[str, NbestList | UnusableList]]:
    """Read the lists of one decoding job, or of all the jobs in ``logdir/output.<job>``.

    Yields:
        Each utterance's id with its list, or with the reason why that cannot be read.
    """
    for pattern in _JOB_FOLDERS:
        if firsts := sorted(folder.glob(f"{pattern}1best_recog")):
            break
    else:
        raise InputError(
            folder, "is not an ESPnet decoding folder: it has no 1best_recog. Or name a .jsonl file"
        )
    for first in firsts:
        yield from _job_lists(first.parent)


def _job_lists(job: Path) -> Iterator[tuple[str, NbestList | UnusableList]]:
    ranks = sorted((int(m[1]), path) for path in job.iterdir() if (m := _RANK.fullmatch(path.name)))
    lists: dict[str, list[Hypothesis]] = {}
    faults: dict[str, UnusableList] = {}
    for _, rank in ranks:
        scores = _table(rank / "score")
        for id, text in _table(rank / "text").items():
            hypotheses, score = lists.setdefault(id, []), scores.get(id, "")
            try:
                number = float(tensor[1] if (tensor := _TENSOR.match(score)) else score)
            except ValueError:
                faults[id] = UnusableList(f"{rank / 'score'} has no number for {id}")
            else:
                hypotheses.append(Hypothesis(text, number))
    for id, hypotheses in lists.items():
        yield id, faults.get(id) or NbestList(id, hypotheses)


def _table(path: Path) -> dict[str, str]:
    rows = (line.split(maxsplit=1) for line in read_text(path).split("\n"))
    return {row[0]: row[1].strip() if len(row) > 1 else "" for row in rows if row}
