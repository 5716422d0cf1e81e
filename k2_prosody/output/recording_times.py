"""Place a cut's words in their recording, as Kaldi's ``convert_ctm.pl`` does for scoring."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from k2_prosody.timed_text.channels import channel_name
from k2_prosody.timed_text.intervals import Interval

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = ["on_recording"]


def on_recording(cut: "Cut", words: Iterable[Interval]) -> tuple[str, list[Interval]]:
    """Give words the file, channel and times by which an STM knows them.

    The file and channel are those of ``reco2file_and_channel``, where the cut came from a Kaldi
    folder that has one. Otherwise they are the recording's id and A, B and so on.

    Args:
        cut: The utterance. A padded or mixed cut goes by its first track that has a recording.
        words: With times from the start of the cut.

    Returns:
        The file's name, and the words with their channel and with times from the file's start.

    >>> from lhotse import MonoCut, SupervisionSegment
    >>> turn = SupervisionSegment("u", "call", start=0, duration=2, channel=1)
    >>> cut = MonoCut("u", start=30.0, duration=2, channel=1, supervisions=[turn])
    >>> file, (word,) = on_recording(cut, [Interval(0.5, 0.75, "yes")])
    >>> file, word.channel, word.start_s
    ('call', 'B', 30.5)
    """
    shift_s = 0.0
    while hasattr(cut, "tracks"):
        spoken = (track for track in cut.tracks if type(track.cut).__name__ != "PaddingCut")
        track = next(spoken, cut.tracks[0])
        cut, shift_s = track.cut, shift_s - track.offset
    shift_s += cut.start
    file, channel = getattr(cut, "recording_id", None), getattr(cut, "channel", 0)
    named: dict[str, str] = {}
    if cut.supervisions:
        supervision = cut.supervisions[0]
        file, named = file or supervision.recording_id, supervision.custom or {}
        channel = supervision.channel if isinstance(channel, list) else channel
    number = channel[0] if isinstance(channel, list) else channel
    name = str(named.get("ctm_channel", channel_name(number)))

    def moved(time_s: float) -> float:
        return max(round(time_s + shift_s, 3), 0.0)

    placed = [
        replace(w, start_s=moved(w.start_s), end_s=moved(w.end_s), channel=name) for w in words
    ]
    return named.get("ctm_file") or file or cut.id, placed
