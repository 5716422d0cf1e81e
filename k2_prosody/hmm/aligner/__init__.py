"""The released path of ``Aligner``, whose home is ``aligner.aligner``."""

from k2_prosody.aligner.aligner import Aligner

__all__ = ["Aligner"]
