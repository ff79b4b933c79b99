"""Bayesian fits of the age-period-cohort family."""
