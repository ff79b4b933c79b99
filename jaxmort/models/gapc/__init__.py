"""The generalised age-period-cohort (GAPC) models."""
