"""Small acyclic graphs of words, built from sequences and choices."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple


class Step(NamedTuple):
    """Words that lead from one state of a graph to a higher one."""

    source: int
    target: int
    words: tuple[str, ...]


Graph = tuple[Step, ...]
"""Its paths lead from state 0 to the highest target. Until `finished`, a step may have no words."""

Phrase = str | list[str] | Graph
"""A graph, or the words of a single path. The empty string says nothing."""


def chain(*parts: Phrase) -> Graph:
    """Say each part in turn."""
    steps, offset = [], 0
    for graph in map(_graph, parts or [""]):
        steps += [Step(source + offset, target + offset, words) for source, target, words in graph]
        offset += _end(graph)
    return tuple(steps)


def either(*choices: Phrase) -> Graph:
    """Say one of the choices, of which there must be at least one."""
    graphs = list(dict.fromkeys(map(_graph, choices)))
    end = 1 + sum(_end(graph) - 1 for graph in graphs)
    steps, offset = [], 0
    for graph in graphs:
        states = [0, *range(offset + 1, offset + _end(graph)), end]
        steps += [Step(states[source], states[target], words) for source, target, words in graph]
        offset += _end(graph) - 1
    return tuple(steps)


def maybe(*choices: Phrase) -> Graph:
    """Say one of the choices, or nothing."""
    return either("", *choices)


def without(graph: Graph, is_unwanted: Callable[[str], bool]) -> Graph:
    """Leave some words out of every step."""
    return tuple(
        Step(source, target, tuple(word for word in words if not is_unwanted(word)))
        for source, target, words in graph
    )


def finished(graph: Graph) -> Graph:
    """Return the same paths, but for an empty one, as sorted steps that all have words."""
    end = _end(graph)
    # For each state, the steps with words that can come next, and from which the end is reached.
    onward: dict[int, set[tuple[int, tuple[str, ...]]]] = defaultdict(set)
    may_end = {end}
    for source, target, words in sorted(graph, reverse=True):
        if words:
            if onward[target]:
                onward[source].add((target, words))
            if target in may_end:
                onward[source].add((end, words))
        else:
            onward[source] |= onward[target]
            if target in may_end:
                may_end.add(source)
    reached = {0}
    for state in range(end):
        if state in reached:
            reached.update(target for target, _ in onward[state])
    number = {state: index for index, state in enumerate(sorted(reached))}
    return tuple(
        Step(number[state], number[target], words)
        for state in number
        for target, words in sorted(onward[state])
    )


def paths(graph: Graph, state: int = 0) -> Iterator[tuple[str, ...]]:
    """Yield the words of each path from a state on. There may be exponentially many.

    >>> sorted(paths(finished(chain(either("a", "one"), "hundred", maybe("pounds")))))[:2]
    [('a', 'hundred'), ('a', 'hundred', 'pounds')]
    """
    leaving = [step for step in graph if step.source == state]
    if not leaving:
        yield ()
    for step in leaving:
        for rest in paths(graph, step.target):
            yield step.words + rest


def _graph(phrase: Phrase) -> Graph:
    if isinstance(phrase, tuple):
        return phrase
    return (Step(0, 1, tuple(phrase.split() if isinstance(phrase, str) else phrase)),)


def _end(graph: Graph) -> int:
    return max(step.target for step in graph)
