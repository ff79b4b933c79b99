"""The compression and delay model, CoDe."""
