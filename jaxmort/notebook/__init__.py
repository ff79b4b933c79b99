"""What a person at a notebook or prompt sees: summaries, progress and labelled arrays."""
