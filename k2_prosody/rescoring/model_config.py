"""The released path of ``ModelConfig``, whose home is ``model_folder.config``."""

from k2_prosody.model_folder.config import ModelConfig

__all__ = ["ModelConfig"]
