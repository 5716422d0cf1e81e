"""What happened to a run's utterances."""

from collections import Counter
from dataclasses import dataclass, field

from k2_prosody.output.result import Result

__all__ = ["Summary"]

_EXAMPLES = 3


@dataclass
class Summary:
    """Counts and faults, which ``str`` puts into a few lines.

    Attributes:
        utterances: How many were decoded.
        notes: By utterance, why its hypotheses were pruned further or were not rescored.
        missing_words: In how many utterances each word that the lexicon lacks was proposed.
        left_out: Why each unusable entry of the cuts has no result, by its id or its place.
    """

    utterances: int = 0
    notes: dict[str, list[str]] = field(default_factory=dict)
    missing_words: dict[str, int] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)

    def add(self, result: Result) -> None:
        """Count one utterance."""
        self.utterances += 1
        if result.notes:
            self.notes[result.id] = list(result.notes)
        for word in result.missing_words:
            self.missing_words[word] = self.missing_words.get(word, 0) + 1

    def __str__(self) -> str:
        lines = [f"Decoded {self.utterances} utterances."]
        kinds: dict[str, list[str]] = {}
        for id, notes in self.notes.items():
            for note in notes:
                kind, _, why = note.partition(": ")
                kinds.setdefault(kind, []).append(f"{id} ({why})")
        if self.left_out:
            kinds["left out"] = [f"{name} ({why})" for name, why in self.left_out.items()]
        for kind, cases in kinds.items():
            more = ", ..." if len(cases) > _EXAMPLES else ""
            lines.append(f"  {len(cases)} {kind}: {', '.join(cases[:_EXAMPLES])}{more}")
        if self.missing_words:
            common = ", ".join(word for word, _ in Counter(self.missing_words).most_common(5))
            lines.append(f"  {len(self.missing_words)} words are not in the lexicon: {common}")
        return "\n".join(lines)
