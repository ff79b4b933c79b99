"""Models of survival curves."""
