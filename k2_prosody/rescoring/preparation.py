"""The released path of ``Preparation``, whose home is ``decoding.preparation``."""

from k2_prosody.decoding.preparation import Preparation

__all__ = ["Preparation"]
