"""The released path of ``read_given_alignments``, whose home is ``aligner.given``."""

from k2_prosody.aligner.given import read_given_alignments

__all__ = ["read_given_alignments"]
