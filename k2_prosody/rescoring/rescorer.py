"""The released path of ``Rescorer``, whose home is ``steps.rescore``."""

from k2_prosody.steps.rescore import Rescorer

__all__ = ["Rescorer"]
