"""The released path of ``Interval``, whose home is ``timed_text.intervals``."""

from k2_prosody.timed_text.intervals import Interval

__all__ = ["Interval"]
