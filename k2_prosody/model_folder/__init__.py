"""What a model's folder holds, and how it is trained, opened and copied."""
