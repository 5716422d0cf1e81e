corpus: generic
model:
  scorers: {spectral: {}}
systems: [baseline, realigned]
default_studies: [aradilla]
seeds: 3
studies:
  aradilla:
    folds: 3
    pitch_classes: [3]
    split_by: age
    split_at: 16
