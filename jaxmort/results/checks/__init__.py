"""Whether a projection is plausible, and what to say if it is not."""
