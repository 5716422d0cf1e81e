"""A released import path, which holds no code of its own."""
