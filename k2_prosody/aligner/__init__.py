"""Giving words and phones their times, from the frame scores of any acoustic model."""
