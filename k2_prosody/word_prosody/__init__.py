"""Each word's prominence, break, intonation and mark, from the voice and the words."""
