"""Many models and windows over many series, in chunks that can be resumed."""
