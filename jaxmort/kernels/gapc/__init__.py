"""The generalised age-period-cohort family, on one damped Newton method."""
