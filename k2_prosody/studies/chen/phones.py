"""Phone recognition under no grammar: the counterparts of Chen et al. (2003), Tables 2 and 3.

The reference phones are those of the forced alignment. Pauses are not scored.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Literal

import numpy as np

from k2_prosody.evaluation.significance import compare
from k2_prosody.evaluation.wer import ErrorCounts, count_errors, total
from k2_prosody.hmm.explicit_durations.search import UnitChain, recognise_units
from k2_prosody.hmm.explicit_durations.training import ExplicitDurationConfig, train_durations
from k2_prosody.hmm.model.acoustic_model import AcousticModel
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.phrasing.phone_sets import PHONE_SETS, PhoneSet, base_phone
from k2_prosody.phrasing.transcripts import PhraseTranscript
from k2_prosody.studies.chen.boundaries import symbol_rates
from k2_prosody.support.tables import format_table

__all__ = ["format_phone_tables", "phone_tables"]

Split = Sequence[tuple[np.ndarray, PhraseTranscript]]
"""Each utterance's log-likelihoods and transcript."""

_KINDS: dict[str, Literal["geometric", "explicit", "gamma"]] = {
    "HMM": "geometric",
    "EDHMM": "explicit",
    "EDHMM gamma": "gamma",
}
_TABLE_3_MODELS = ("HMM", "EDHMM")
_TABLE_3_COLUMNS = ("IND", "PD", "unmarked", "PD with priors")
_WEIGHTS = (1, 2, 3, 4, 6, 8)
_PENALTY_STEPS = (-4, -2, 2, 4)
_PLAIN = PHONE_SETS["IND"]


def phone_tables(
    model: AcousticModel,
    train: Split,
    dev: Split,
    test: Split,
    phone_sets: Mapping[str, PhoneSet],
    config: ExplicitDurationConfig | None = None,
) -> dict[str, Any]:
    """Train durations on ``train``, and score ``test``.

    Each kind of model gets its own duration weight and insertion penalty, chosen on ``dev``.
    In Table 3, ``IND`` has the allophones of ``PD`` but no way to tell them apart, so it draws
    one at random. As allophones are rare, it does better to mark none, which is ``unmarked``.
    The fair rival of that is ``PD with priors``, which knows how often each is used in ``train``.
    """
    table_2: dict[str, Any] = {}
    table_3: dict[str, Any] = {name: {} for name, each in phone_sets.items() if each != _PLAIN}
    errors = {}
    for name, kind in _KINDS.items():
        settings = replace(config or ExplicitDurationConfig(), kind=kind)
        plain, _ = _train(model, train, _PLAIN, settings)
        weight, penalty = _tune(plain, dev)
        recognised = _recognise(plain.weighted(weight), test, penalty)
        errors[name] = _errors(test, _PLAIN, recognised)
        counts = total(errors[name])
        table_2[name] = symbol_rates(counts)
        table_2[name] |= {"phones": counts.words, "duration_weight": weight, "penalty": penalty}
        if name != "HMM":
            table_2[name]["against_hmm"] = compare(errors["HMM"], errors[name]).to_dict()
        for set_name in table_3 if name in _TABLE_3_MODELS else ():
            phone_set = phone_sets[set_name]
            durations, log_prior = _train(model, train, phone_set, settings)
            durations = durations.weighted(weight)
            hypotheses = (
                _with_random_allophones(recognised, durations),
                _recognise(durations, test, penalty),
                recognised,
                _recognise(durations, test, penalty + weight * log_prior),
            )
            table_3[set_name]["phones"] = len(durations.units)
            table_3[set_name][name] = {
                column: 100 - total(_errors(test, phone_set, each)).wer
                for column, each in zip(_TABLE_3_COLUMNS, hypotheses)
            }
    return {"table_2": table_2, "table_3": table_3}


def format_phone_tables(tables: Mapping[str, Any]) -> str:
    """Both tables as Markdown."""
    first = {
        name: {key: row[key] for key in ("correct", "accuracy")}
        for name, row in tables["table_2"].items()
    }
    second = {
        name: {"phones": row["phones"]}
        | {f"{m} {column}": row[m][column] for m in _TABLE_3_MODELS for column in _TABLE_3_COLUMNS}
        for name, row in tables["table_3"].items()
    }
    title = "Table 3: phone accuracy with allophones as distinct symbols, %"
    return format_table("Table 2: phone recognition, %", first) + "\n" + format_table(title, second)


def _train(
    model: AcousticModel, train: Split, phone_set: PhoneSet, config: ExplicitDurationConfig
) -> tuple[Durations, np.ndarray]:
    """Durations for the allophones seen in ``train``, and ln P(allophone | phone)."""
    names = [transcript.allophones(phone_set) for _, transcript in train]
    seen = sorted({name for spoken in names for name in spoken})
    initial = model.durations.with_allophones({name: base_phone(name) for name in seen})
    units = [np.array([initial.unit_ids[name] for name in spoken], np.int32) for spoken in names]
    examples = [(scores, UnitChain(ids, t.end_frame)) for (scores, t), ids in zip(train, units)]
    counts = np.bincount(np.concatenate(units), minlength=len(initial.units)) + 1
    log_prior = np.log(counts / np.bincount(initial.base_phone, counts)[initial.base_phone])
    return train_durations(initial, examples, config), log_prior


def _tune(durations: Durations, dev: Split) -> tuple[int, int]:
    """The best duration weight and penalty. At each weight, the penalty moves while that helps."""

    @cache
    def errors(setting: tuple[int, int]) -> int:
        recognised = _recognise(durations.weighted(setting[0]), dev, setting[1])
        return total(_errors(dev, _PLAIN, recognised)).errors

    found, penalty = [], 0
    for weight in _WEIGHTS:
        while True:
            nearby = min(((weight, penalty + step) for step in _PENALTY_STEPS), key=errors)
            if errors(nearby) >= errors((weight, penalty)):
                break
            penalty = nearby[1]
        found.append((weight, penalty))
    return min(found, key=errors)


def _recognise(durations: Durations, split: Split, penalty: float | np.ndarray) -> list[list[str]]:
    chains = (recognise_units(durations, scores, penalty) for scores, _ in split)
    return [[durations.units[unit] for unit in chain.units if unit] for chain in chains]


def _with_random_allophones(recognised: list[list[str]], durations: Durations) -> list[list[str]]:
    """Each phone as any of its allophones, with equal chances."""
    options: dict[str, list[str]] = {}
    for unit in durations.units:
        options.setdefault(base_phone(unit), []).append(unit)
    random = np.random.default_rng(0)
    return [
        [options[p][int(draw * len(options[p]))] for p, draw in zip(each, random.random(len(each)))]
        for each in recognised
    ]


def _errors(
    split: Split, phone_set: PhoneSet, recognised: Iterable[list[str]]
) -> dict[str, ErrorCounts]:
    counts = {}
    for number, ((_, transcript), hypothesis) in enumerate(zip(split, recognised)):
        spoken = [name for name in transcript.allophones(phone_set) if name != transcript.phones[0]]
        # Word scoring ignores letter case, which tells phones apart in SAMPA.
        ids = {name: str(index) for index, name in enumerate({*spoken, *hypothesis})}
        counts[str(number)] = count_errors([ids[p] for p in spoken], [ids[p] for p in hypothesis])
    return counts
