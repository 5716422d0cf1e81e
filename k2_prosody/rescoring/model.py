"""The released path of ``Model``, whose home is ``model_folder.model``."""

from k2_prosody.model_folder.model import Model

__all__ = ["Model"]
