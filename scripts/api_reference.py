#!/usr/bin/env python
"""Write docs/api.md from the docstrings and the commands' help: ``api_reference.py [OUTPUT]``.

With ``--check`` it writes nothing, and fails if the page differs from what it would write.
"""

import argparse
import dataclasses
import difflib
import inspect
import pkgutil
import re
import sys
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import click

import k2_prosody
from k2_prosody.cli.main import main as command_line
from k2_prosody.support.atomic import write_text

PAGE = Path(__file__).resolve().parent.parent / "docs" / "api.md"
# Types and helpers that the exported names take or return, by their modules.
SUPPORTING = [
    "k2_prosody.timed_text.intervals:Interval",
    "k2_prosody.output.annotation:Annotation",
    "k2_prosody.output.annotation:Problem",
    "k2_prosody.output.annotation:Syllable",
    "k2_prosody.model_folder.model:Model",
    "k2_prosody.model_folder.config:ModelConfig",
    "k2_prosody.features.config:FeatureConfig",
    "k2_prosody.word_prosody.rules:Rules",
    "k2_prosody.text.lexicon:Lexicon",
    "k2_prosody.text.normalise:normalise",
    "k2_prosody.text.normalise:spoken_tokens",
    "k2_prosody.text.ngram:NGram",
    "k2_prosody.evaluation.wer:count_errors",
    "k2_prosody.evaluation.wer:ErrorCounts",
    "k2_prosody.evaluation.significance:compare",
]
# What a scorer is handed.
FOR_SCORERS = [
    "k2_prosody.scorers.protocol:Utterance",
    "k2_prosody.scorers.protocol:TrainingCorpus",
    "k2_prosody.lattice.segments:Segments",
    "k2_prosody.aligner.alignment:Alignment",
    "k2_prosody.aligner.alignment:Syllables",
    "k2_prosody.features.cut_features:CutFeatures",
]
INTRODUCTION = """# API reference

`scripts/api_reference.py` writes this page from the docstrings and from each command's `--help`.
To change it, change those."""

_SECTION = re.compile(r"(Args|Attributes|Returns|Yields|Raises|Examples?|Note|Caution):")
_LISTS = ("Args", "Attributes", "Raises")


def markdown(docstring: str | None) -> str:
    """Turn a Google-style docstring into Markdown."""
    lines, section, in_example = [], "", False
    for line in inspect.cleandoc(docstring or "").splitlines():
        text = line.strip()
        if text.startswith(">>>") and not in_example:
            lines += ["", "```pycon"]
            in_example, indent = True, line.index(">>>")
        if in_example:
            in_example = bool(text)
            lines.append(line[indent:] if text else "```\n")
            continue
        text = re.sub(r":\w+:`~?", "`", text).replace("``", "`")
        if heading := _SECTION.fullmatch(line):
            section = heading[1]
            lines += [f"**{section}**", ""]
        elif section in _LISTS and re.match(r"    [\w*]+(, \w+)*:( |$)", line):
            name, _, description = text.partition(":")
            lines.append(f"- `{name}`:{description}")
        else:
            section = section if line.startswith(" ") or not text else ""
            lines.append("  " + text if section in _LISTS and text else text)
    return "\n".join([*lines, "```"] if in_example else lines)


def signature(name: str, function: Any) -> str:
    """A call's form, with defaults but without types, which the docstring gives in words."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    text = re.sub(r"=<[^>]*>", "=...", str(inspect.Signature(parameters)))
    wrapped = textwrap.fill(name + text, 100, subsequent_indent="    ")
    return f"```\n{wrapped}\n```"


def field_notes(kind: type) -> Iterator[str]:
    """The strings that follow a dataclass's fields in its source."""
    pattern = r'^    (\w+): .*\n    """((?s:.*?))"""'
    for name, note in re.findall(pattern, inspect.getsource(kind), re.MULTILINE):
        yield f"- `{name}`: {' '.join(markdown(note).split())}"


def describe(name: str, value: Any, module: str) -> Iterator[str]:
    """The blocks of one function or class."""
    yield f"### {name}"
    yield f"`from {module} import {name}`"
    if not (inspect.isclass(value) and issubclass(value, Exception)):
        yield signature(name, value)
    yield markdown(value.__doc__)
    if not inspect.isclass(value):
        return
    if dataclasses.is_dataclass(value):
        yield "\n".join(field_notes(value))
    for attribute, member in vars(value).items():
        if attribute.startswith("_"):
            continue
        if isinstance(member, property | cached_property):
            yield f"#### {name}.{attribute}\n\n{markdown(member.__doc__)}"
        elif inspect.isroutine(member):
            method = getattr(value, attribute)
            yield f"#### {name}.{attribute}"
            yield from (signature(attribute, method), markdown(method.__doc__))


def commands(command: click.Command, name: str, parent: click.Context | None) -> Iterator[str]:
    """The help of a command, and of those under it."""
    context = click.Context(command, parent, name, terminal_width=100, max_content_width=100)
    yield f"### {context.command_path}\n\n```\n{command.get_help(context)}\n```"
    if isinstance(command, click.Group):
        for child in command.list_commands(context):
            yield from commands(command.get_command(context, child), child, context)


def page() -> str:
    """The whole reference."""
    blocks = [INTRODUCTION, "## The package's exports"]
    for name in k2_prosody.__all__:
        blocks += describe(name, getattr(k2_prosody, name), "k2_prosody")
    sections = {
        "Supporting types and functions": SUPPORTING,
        "What a scorer is handed": FOR_SCORERS,
    }
    for title, paths in sections.items():
        blocks.append(f"## {title}")
        for path in paths:
            module, name = path.split(":")
            blocks += describe(name, pkgutil.resolve_name(path), module)
    blocks += ["## Commands", *commands(command_line, "k2-prosody", None)]
    return re.sub(r"\n{3,}", "\n\n", "\n\n".join(filter(None, blocks))) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=PAGE)
    parser.add_argument("--check", action="store_true")
    options = parser.parse_args()
    if not options.check:
        write_text(options.output, page())
        return
    stored, fresh = options.output.read_text(encoding="utf-8"), page()
    if stored != fresh:
        sys.stderr.writelines(difflib.unified_diff(stored.splitlines(True), fresh.splitlines(True)))
        sys.exit(f"{options.output} is out of date: run scripts/api_reference.py")


if __name__ == "__main__":
    main()
