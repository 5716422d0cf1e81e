"""Build and search a store the size of Seppi's, from replicated real templates."""

from __future__ import annotations

import argparse
import itertools
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._real_templates import Speech, add_corpus_options, aligned_speech
from benchmarks._timing import cpu_seconds
from k2_prosody.support.ragged import ranges
from k2_prosody.templates.building import StoreConfig, Templates, build_store
from k2_prosody.templates.prosody import neighbour_means, prosodic_vectors
from k2_prosody.templates.store import TemplateStore
from k2_prosody.templates.units import TemplateSpans, cut_units

_K, _QUERIES = 10, 20000
_NOISE_STD = 0.3


def run(args: list[str]) -> dict[str, Any]:
    """``peak_memory_gb`` is the process's largest resident size, mapped pages included."""
    parser = argparse.ArgumentParser(prog="bench.py store", description=__doc__)
    add_corpus_options(parser)
    parser.add_argument("--templates", type=int, default=2_800_000)
    parser.add_argument("--scratch", type=Path, help="a folder with 3 kB free for each template")
    parser.add_argument("--exact", action="store_true", help="float32 frames, not 8-bit")
    options = parser.parse_args(args)
    if min(options.dims, options.templates) < 1:
        parser.error("--dims and --templates must be at least 1")
    speech, rng = aligned_speech(options), np.random.default_rng(0)
    originals = _phones(speech, "train")
    with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
        folder = Path(scratch) / "store"
        stream = _replicas(originals, options.templates, len(speech.phones), rng)
        config = StoreConfig(max_templates=None, exact=options.exact)
        build_s = cpu_seconds(lambda: build_store(stream, folder, config, len(speech.phones)))
        store = TemplateStore(folder)
        queries = _joined(
            list(_replicas(_phones(speech, "dev"), _QUERIES, len(speech.phones), rng))
        )
        ends, classes = np.cumsum(queries.lengths), store.classes(queries.keys)
        units = TemplateSpans(queries.keys, ends - queries.lengths, ends, np.arange(len(ends)))
        store.neighbours(queries.frames, units.take(np.arange(1)), _K)  # Loads the kernel.
        start_s = time.process_time()
        lists = store.neighbours(queries.frames, units, _K)
        neighbour_means(store.prosody, lists.ids)
        search_s = time.process_time() - start_s
        unit = 1 if sys.platform == "darwin" else 1024
        result = {
            "data": f"{len(originals.keys)} phones of {speech.name}, replicated",
            "templates": len(store),
            "frames": int(store.blocks.lengths.sum()),
            "classes": len(store.blocks.class_start) - 1,
            "classes_searched": len(np.unique(classes)),
            "disk_gb": sum(path.stat().st_size for path in folder.iterdir()) / 1e9,
            "build_cpu_s": build_s,
            "queries_answered": int(lists.found.sum()),
            "query_cpu_ms": 1000 * search_s / len(classes),
            "peak_memory_gb": unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9,
        }
    for name, value in result.items():
        print(f"{name:>18}: {value:.3g}" if isinstance(value, float) else f"{name:>18}: {value}")
    return result


def _phones(speech: Speech, split: str) -> Templates:
    parts = []
    for features, alignment in getattr(speech, split):
        units = cut_units(alignment, "phone", len(speech.phones))
        units = units.take(units.is_speech)
        frames = speech.space.frames(features)[ranges(units.start_frame, units.frames)]
        prosody = prosodic_vectors(features, alignment, units)
        parts.append(Templates(frames, units.frames, units.key, {}, "", prosody))
    return _joined(parts)


def _joined(parts: list[Templates]) -> Templates:
    fields = ("frames", "lengths", "keys", "prosody")
    return parts[0]._replace(**{f: np.concatenate([getattr(p, f) for p in parts]) for f in fields})


def _replicas(
    originals: Templates, count: int, num_phones: int, rng: np.random.Generator
) -> Iterator[Templates]:
    """Copies with noise and random contexts, so that there are thousands of classes to tie."""
    for number in itertools.count():
        size = min(count - number * len(originals.keys), len(originals.keys))
        if size <= 0:
            return
        lengths = originals.lengths[:size]
        frames = originals.frames[: lengths.sum()]
        frames = frames + _NOISE_STD * rng.standard_normal(frames.shape, np.float32)
        left, right = rng.integers(0, num_phones, (2, size))
        phone = originals.keys[:size] // num_phones % num_phones
        keys = np.ravel_multi_index((left, phone, right), (num_phones,) * 3)
        names = {key: str(key) for key in np.unique(keys).tolist()}
        yield Templates(frames, lengths, keys, names, f"copy {number}", originals.prosody[:size])
