"""Released import paths, which hold no code of their own."""
