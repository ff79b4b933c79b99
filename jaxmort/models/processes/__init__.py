"""Time-series processes for the indices of any model."""
