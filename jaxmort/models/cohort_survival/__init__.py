"""The model of birth cohorts' survival."""
