"""Seppi 2011, Tables 1 to 3: prosodic attributes alone, combined, and in the hybrid system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, get_args

from k2_prosody.recipes.experiment import SPLITS, Evaluation, Experiment
from k2_prosody.studies.seppi.stores import StoreSpeech, plot_stores, with_store
from k2_prosody.studies.trials import (
    Errors,
    compare_seeds,
    for_each_seed,
    gain_cells,
    headline,
    mean_wer,
    relative_gain,
    with_scorers,
)
from k2_prosody.support.config import fingerprint, from_mapping
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.tables import format_table
from k2_prosody.templates.prosody import Attribute, Functionals, select_values
from k2_prosody.templates.units import Level

__all__ = ["SeppiOptions", "run"]

_HMM = ("kind:first_pass",)
# The paper's baseline: the summed DTW distances take the place of the acoustic score. A unit with
# no legal warp has no distance, so its frames get a weight of their own.
_PAPER_DTW = (*_HMM, "-first_pass.am", "templates.dtw", "templates.dtw_missing")
# Ours adds a count of phones and a distance a frame, which tell of duration and speaking rate.
_OUR_DTW = (*_PAPER_DTW, "templates.dtw_*")
# Its frames are a linear projection of spectra, and its templates are sharpened.
_PAPER_FRAMES: dict[str, dict[str, Any]] = {
    "space": {"kind": "lda"},
    "phone_store": {"sharpening": 16},
}
# Eq. 1 as it is printed, on F0 in Hz.
_PAPER_PROSODY = {"pitch": "raw", "centred": False}
_TABLE_3 = ("duration", "voice_quality")
_FINAL_SET = ("duration", "voice_quality", "speaking_rate", "pitch")
_HEADLINE = "the paper's baseline, with prosody"
_FIELDS = ("columns", *SPLITS, "gain", "gain_by_seed", "p", "speaker_p", "paper_gain")
_STORE_FIELDS = ("hours", "speakers", "templates", "without_prosody", *_FIELDS[2:-1])

# The paper's WER on nov92, by attributes and functionals; and for its Table 3.
_PAPER_BASELINE, _PAPER_HMM, _PAPER_HYBRID = 9.11, 7.85, 7.69
_PAPER = {
    ("duration", "moments"): 8.79,
    ("duration speaking_rate", "moments"): 8.70,
    ("speaking_rate", "moments"): 8.70,
    ("loudness", "moments"): 9.23,
    ("loudness", "extremes"): 9.16,
    ("pitch", "moments"): 8.88,
    ("pitch", "extremes"): 8.88,
    ("voice_quality", "moments"): 8.86,
    ("voice_quality", "extremes"): 8.98,
    ("duration pitch", "moments"): 8.79,
    ("duration voice_quality", "moments"): 8.54,
    ("duration pitch voice_quality", "moments"): 8.49,
    ("duration speaking_rate voice_quality", "moments"): 8.61,
    ("duration pitch speaking_rate voice_quality", "moments"): 8.51,
}

Row = dict[str, Any]
Runs = Sequence[Evaluation]
"""One system under each seed."""


@dataclass(frozen=True)
class SeppiOptions:
    """The settings under ``studies.seppi``.

    Attributes:
        attributes: The rows of Table 1, and the candidates of forward selection.
        functionals: Table 1 has each. The other tables use the first.
        variants: Other settings of the ``templates`` scorer by name, compared on dev. Each is
            fitted anew.
        select: Whether Table 2 repeats the forward selection on dev. If not, it adds attributes
            in the order that the paper selected them, which takes far fewer tunings.
        longer_units: Also try templates of these: ``syllable``, ``word`` or both.
        stores: Repeat the headline with the templates of each of these selections of speech.
    """

    attributes: tuple[Attribute, ...] = get_args(Attribute)
    functionals: tuple[Functionals, ...] = get_args(Functionals)
    variants: dict[str, dict[str, Any]] = field(default_factory=dict)
    select: bool = True
    longer_units: tuple[Level, ...] = ()
    stores: tuple[StoreSpeech, ...] = ()

    def __post_init__(self) -> None:
        if not self.functionals:
            raise ValueError("functionals must name moments, extremes or both")
        if "phone" in self.longer_units:
            raise ValueError("longer_units may name syllable and word; phones are always there")


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Make the tables. The headline is the paper's final attributes against its baseline.

    The recipe's settings of ``templates``, if it has any, give the stores, and the frames of the
    stronger baselines. Those may need a network, so they are run with one seed only.
    """
    settings = from_mapping(SeppiOptions, options, place="studies.seppi")
    recipe = experiment.config.model.scorers.get("templates", {})
    prosody = {"prosody": recipe.get("prosody", {}) | _PAPER_PROSODY}
    frames = {key: recipe.get(key, {}) | values for key, values in _PAPER_FRAMES.items()}
    paper_scorers = {"templates": frames | prosody | {"levels": ["phone"]}}
    our_scorers: dict[str, dict[str, Any]] = {
        "templates": {"levels": ["phone", *settings.longer_units], **prosody},
    }
    functionals = settings.functionals[0]
    systems = _Systems(for_each_seed(experiment, "seppi-paper", paper_scorers), functionals)
    both = paper_scorers | {"prosody_templates": {}}
    hybrid = _Systems(for_each_seed(experiment, "seppi-hybrid", both), functionals)
    ours = _Systems([with_scorers(experiment, "seppi", our_scorers)], functionals)
    tables: dict[str, Any] = {
        "table_1": _attributes_alone(systems, settings),
        "table_2": _forward_selection(systems, settings.attributes)
        if settings.select
        else _paper_order(systems),
        "table_3": _hybrid(systems, hybrid),
        "baselines": _baselines(systems, ours, settings.longer_units),
    }
    titles = "attributes alone", "attributes together", "hybrid", "the final set on each baseline"
    for title, rows in zip(titles, tables.values()):
        _print(f"Seppi: {title}", rows)
    if settings.variants:
        tables["variants"] = _variants(experiment, systems, settings.variants)
        print(format_table("Seppi: other templates (WER on dev in %)", tables["variants"]))
    if settings.stores:
        tables["stores"] = _stores(experiment, systems, settings.stores)
        _print("Seppi: the final set with each store", tables["stores"], _STORE_FIELDS)
        plot_stores(experiment.folder / "seppi-stores.png", list(tables["stores"].values()))
    row = tables["baselines"][_HEADLINE]
    return tables | {"headline": headline(row["gain"], row["p"], row["paper_gain"])}


class _Systems:
    """Systems that add columns to a baseline. Each seed's experiment evaluates each only once."""

    def __init__(self, experiments: Sequence[Experiment], functionals: Functionals) -> None:
        self.experiments, self.functionals = experiments, functionals

    @cached_property
    def baseline(self) -> Runs:
        """The paper's, with no prosody."""
        return [each.evaluate("seppi-dtw", _PAPER_DTW) for each in self.experiments]

    def columns(
        self, attributes: Sequence[str], prefix: str = "templates.", functionals: str | None = None
    ) -> list[str]:
        """The Eq. 1 columns of some attributes, by default those on phone templates."""
        values = select_values(attributes, [functionals or self.functionals])
        columns = [prefix + name for name in values]
        if lacking := [name for name in columns if name not in self.experiments[0].model.columns]:
            raise ProsodyError(
                f"Study seppi needs the column {lacking[0]}: leave the attributes and functionals "
                "of the template scorers' prosody at their defaults"
            )
        return columns

    def evaluate(self, patterns: Mapping[str, Sequence[str]]) -> dict[str, Runs]:
        """Systems by label. Each is stored under a name that its columns decide."""
        names = {label: f"seppi-{fingerprint(own)[:8]}" for label, own in patterns.items()}
        named = {names[label]: patterns[label] for label in names}
        found = [experiment.evaluate_all(named) for experiment in self.experiments]
        return {label: [run[name] for run in found] for label, name in names.items()}

    def rows(self, choices: Mapping[str, tuple[Sequence[str], str]]) -> dict[str, Row]:
        """A row for each ``(attributes, functionals)`` on top of the paper's baseline."""
        added = {label: self.columns(own, functionals=f) for label, (own, f) in choices.items()}
        found = self.evaluate({label: (*_PAPER_DTW, *own) for label, own in added.items()})
        rows = {}
        for label, (attributes, functionals) in choices.items():
            paper = _PAPER.get((" ".join(sorted(attributes)), functionals))
            rows[label] = _row(found[label], self.baseline, len(added[label]))
            rows[label]["paper_gain"] = paper and relative_gain(_PAPER_BASELINE, paper)
        return rows

    def combinations(self, sets: Sequence[Sequence[str]]) -> dict[str, Row]:
        """:meth:`rows` for some sets of attributes."""
        return self.rows({" + ".join(each): (each, self.functionals) for each in sets})


def _attributes_alone(systems: _Systems, settings: SeppiOptions) -> dict[str, Row]:
    choices = {}
    for attribute in settings.attributes:
        is_scalar = select_values([attribute], ["moments"]) == select_values([attribute], [])
        for functionals in ("moments",) if is_scalar else settings.functionals:
            label = attribute if is_scalar else f"{attribute}, {functionals}"
            choices[label] = [attribute], functionals
    return {"none": _row(systems.baseline), **systems.rows(choices)}


def _forward_selection(systems: _Systems, attributes: Sequence[str]) -> dict[str, Row]:
    """From duration on, add the attribute that is best on dev, until none helps there."""
    chosen = ["duration"]
    table = {"none": _row(systems.baseline), **systems.combinations([chosen])}
    best = table["duration"]
    best["selected"] = True
    while trials := [[*chosen, each] for each in attributes if each not in chosen]:
        rows = systems.combinations(trials)
        table.update(rows)
        trial, row = min(zip(trials, rows.values()), key=lambda pair: pair[1]["dev"])
        if row["dev"] >= best["dev"]:
            break
        chosen, best = trial, row
        best["selected"] = True
    return table


def _paper_order(systems: _Systems) -> dict[str, Row]:
    sets = [_FINAL_SET[:1], _TABLE_3, _FINAL_SET]
    return {"none": _row(systems.baseline), **systems.combinations(sets)}


def _hybrid(systems: _Systems, hybrid: _Systems) -> dict[str, Row]:
    """Table 3. Our third row tells whether the hybrid owes its gain to its choice of neighbours."""
    added = hybrid.columns(_TABLE_3, "prosody_templates.")
    patterns = {"alone": _HMM, "both": (*_HMM, *added), "crossed": (*_PAPER_DTW, *added)}
    alone, both, crossed = hybrid.evaluate(patterns).values()
    paper = {"paper_gain": relative_gain(_PAPER_HMM, _PAPER_HYBRID)}
    return {
        "templates": _row(systems.baseline),
        **systems.rows({"templates with prosody": (_TABLE_3, systems.functionals)}),
        "templates with the hybrid's prosody": _row(crossed, systems.baseline, len(added)),
        "first pass": _row(alone),
        "first pass with prosody": _row(both, alone, len(added)) | paper,
    }


def _baselines(paper: _Systems, ours: _Systems, longer_units: Sequence[Level]) -> dict[str, Row]:
    """What the paper's final set adds to its own baseline, and to stronger ones."""
    counted = paper.evaluate({"counted": (*_PAPER_DTW, "templates.dtw_units")})["counted"]
    table = {
        "the paper's baseline": _row(paper.baseline),
        **paper.rows({_HEADLINE: (_FINAL_SET, paper.functionals)}),
        "the paper's baseline, with a count of phones": _row(counted, paper.baseline, 1),
        "the recipe's frames": _row(ours.baseline),
        **ours.rows({"the recipe's frames, with prosody": (_FINAL_SET, ours.functionals)}),
    }
    # The paper has its final set only with means and deviations.
    best = _PAPER[" ".join(sorted(_FINAL_SET)), "moments"]
    table[_HEADLINE]["paper_gain"] = relative_gain(_PAPER_BASELINE, best)
    on_phones = ours.columns(_FINAL_SET)
    pairs: dict[str, tuple[Sequence[str], list[str]]] = {
        "and our five DTW columns": (_OUR_DTW, on_phones)
    }
    if longer_units:
        prefixes = [f"templates.{level}_" for level in longer_units]
        on_longer = [name for prefix in prefixes for name in ours.columns(_FINAL_SET, prefix)]
        label = f"and {' and '.join(longer_units)} templates"
        pairs[label] = (*_OUR_DTW, *(f"{p}dtw*" for p in prefixes)), on_phones + on_longer
    for label, (dtw, added) in pairs.items():
        alone, both = ours.evaluate({"alone": dtw, "both": (*dtw, *added)}).values()
        table |= {label: _row(alone), f"{label}, with prosody": _row(both, alone, len(added))}
    return table


def _variants(
    experiment: Experiment, systems: _Systems, variants: Mapping[str, dict[str, Any]]
) -> dict[str, Row]:
    """The paper's baseline and final set, with other settings of the templates."""
    final = systems.combinations([_FINAL_SET])[" + ".join(_FINAL_SET)]
    rows = {"as in the paper": {"dtw": _row(systems.baseline)["dev"], "with_prosody": final["dev"]}}
    patterns = {"seppi-dtw": _PAPER_DTW, "seppi-final": (*_PAPER_DTW, *systems.columns(_FINAL_SET))}
    for name, settings in variants.items():
        settings = settings | {"prosody": _PAPER_PROSODY | settings.get("prosody", {})}
        variant = experiment.variant(
            f"seppi-{fingerprint(settings)}", scorers={"templates": settings}
        )
        alone, with_prosody = variant.evaluate_all(patterns, ["dev"]).values()
        rows[name] = {"dtw": alone.wer("dev"), "with_prosody": with_prosody.wer("dev")}
    return rows


def _stores(recipe: Experiment, paper: _Systems, stores: Sequence[StoreSpeech]) -> dict[str, Row]:
    """The paper's final set against its baseline, with the templates of other speech."""
    table = {}
    for speech in stores:
        if made := with_store(recipe, paper.experiments, speech):
            experiments, size = made
            systems = _Systems(experiments, paper.functionals)
            [row] = systems.combinations([_FINAL_SET]).values()
            table[str(speech)] = size | row | {"without_prosody": _row(systems.baseline)["test"]}
    return table


def _row(system: Runs, against: Runs | None = None, columns: int = 0) -> Row:
    def errors(runs: Runs, split: str) -> list[Errors]:
        return [each.counts[split] for each in runs]

    row: Row = {"system": system[0].name} | {s: mean_wer(errors(system, s)) for s in SPLITS}
    if against:
        speakers = system[0].speakers.get("test")
        found = compare_seeds(errors(against, "test"), errors(system, "test"), speakers)
        row.update(gain_cells(found), columns=columns)
    return row


def _print(title: str, rows: Mapping[str, Row], fields: Sequence[str] = _FIELDS) -> None:
    shown = {
        label + " *" * bool(row.get("selected")): {name: row.get(name) for name in fields}
        for label, row in rows.items()
    }
    print(format_table(f"{title} (WER and relative gain on test in %; * selected on dev)", shown))
