"""The posterior of an age-period-cohort model: its density, coordinates and sampler."""
