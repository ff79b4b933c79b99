"""Carrying a model's indices into the future."""
