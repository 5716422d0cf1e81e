"""Hidden Markov models: training, explicit durations and a first pass on k2."""
