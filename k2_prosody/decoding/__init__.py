"""From an utterance's hypotheses to its chosen words, and to all that is said of them."""
