"""Building the model that ships as ``english``, and testing it as a user would run it."""

from k2_prosody.studies.english.study import run

__all__ = ["run"]
