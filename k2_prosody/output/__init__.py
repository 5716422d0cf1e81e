"""What `rescore` and `annotate` return, and the files that they write."""
