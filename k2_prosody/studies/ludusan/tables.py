"""The results of the ``ludusan`` study, as text tables and as the paper's Figure 2."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from k2_prosody.scorers.stress import COLUMNS
from k2_prosody.studies.trials import gain_cells
from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.tables import format_table

__all__ = ["format_tables", "plot_sweeps"]

_FORMS = ("speech", "weighted", "syllables", "events", "lexical", "printed")


def format_tables(results: Mapping[str, Any]) -> str:
    """Lay out whichever parts of the study's ``results`` were run."""
    parts = {"agreement": _agreement, "rescoring": _rescoring, "two_passes": _two_passes}
    return "\n".join(
        t for name, tables in parts.items() if name in results for t in tables(results[name])
    )


def _agreement(found: Mapping[str, Any]) -> Iterator[str]:
    if primary := found.get("primary_stress"):
        p = primary["sign_test_p_against_loudest"]
        rows = {
            n: {"%": v, "p against the loudest": p.get(n)} for n, v in primary["percent"].items()
        }
        yield format_table(f"Highest on the primary stress of {primary['words']:,} words", rows)
    if prominence := found.get("prominence"):
        kinds = ("pearson", "spearman")
        rows = {name: {k: prominence[k][name] for k in kinds} for name in prominence["pearson"]}
        yield format_table(
            f"Correlation with the prominence of {prominence['words']:,} words", rows
        )
    yield format_table("Nuclei from the signal against aligned vowels", {"%": found["nuclei"]})


def _rescoring(found: Mapping[str, Any]) -> Iterator[str]:
    factor = found["factor"]
    systems = {
        f"{name}, R = {factor[name]:g}" if name in factor else name: each
        for name, each in found["systems"].items()
    }
    yield _systems(f"Rescoring the recipe's lattices; dev chooses '{found['chosen']}'", systems)


def _two_passes(found: Mapping[str, Any]) -> Iterator[str]:
    size = ", ".join(f"{each['sentences']} {split} cuts" for split, each in found["size"].items())
    yield _systems(f"Tables 1, 2 and 4: the built-in first pass ({size})", found["systems"])
    yield format_table("The first pass's reinforcement, chosen on dev", found["chosen"])
    yield format_table("Table 3: word graphs on test", found["graphs"])
    yield _systems(
        "The first pass's own best path, with the reference's syllables", found["oracle"]
    )


def _systems(title: str, systems: Mapping[str, Any]) -> str:
    rows = {
        name: {"dev": each["dev"], "test": each["test"], **gain_cells(each)}
        | {f"test, {g}": v for g, v in each["groups"].items()}
        for name, each in systems.items()
    }
    return format_table(f"{title} (WER and gain in %)", rows)


def plot_sweeps(path: Path, results: Mapping[str, Any]) -> None:
    """Draw the paper's Figure 2, dev WER against R, from the study's ``results`` into ``path``."""
    front_end = results["rescoring"]["chosen"].partition(",")[0]
    sweep = results["rescoring"]["sweep"]
    curves = {name: sweep[f"{front_end}, {name}"] for name in COLUMNS}
    panels = {f"R in rescoring the recipe's lattices ({front_end})": curves}
    if passes := results.get("two_passes"):
        panels["R in the built-in first pass"] = passes["first_sweep"]
        second = {name.partition(", ")[2]: curve for name, curve in passes["second_sweep"].items()}
        panels["R in the second pass, after it"] = second
    figure = Figure(figsize=(2 + 4.5 * len(panels), 4.4), layout="constrained")
    for axes, (label, curves) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items()
    ):
        for name, curve in curves.items():
            form, _, constant = name.partition("_")
            line = "--" if constant else "-"
            factors = [r for r in curve if r > 0]
            style = {"color": f"C{_FORMS.index(form)}", "linestyle": line, "marker": "."}
            axes.plot(factors, [curve[r] for r in factors], label=name, **style)
        plain = {curve[0]: "--" if "_" in name else "-" for name, curve in reversed(curves.items())}
        for wer, line in plain.items():
            axes.axhline(wer, color="black", linestyle=line, linewidth=1)
        ticks = sorted({r for curve in curves.values() for r in curve if r > 0})
        axes.set(xscale="log", xlabel=label, ylabel="dev WER (%)")
        axes.set_xticks(ticks, [f"{r:g}" for r in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_ylim(top=min(axes.get_ylim()[1], max(plain) + 3))
        axes.legend(fontsize=8, frameon=False)
    figure.suptitle("Black: R = 0. Dashed: constant reinforcement.", fontsize=10)
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=110)
