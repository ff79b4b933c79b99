"""A population against a fitted reference."""
