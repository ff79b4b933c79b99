"""Published tables of mortality and scales of improvement."""
