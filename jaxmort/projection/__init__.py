"""From a fit to numbers: the projector, its factors, and the driver that runs it."""
