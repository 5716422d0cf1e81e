"""The monophone GMM-HMM: its observations, densities and durations."""
