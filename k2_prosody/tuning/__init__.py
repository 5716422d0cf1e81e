"""Fitting a model's weights and thresholds to transcribed speech."""
