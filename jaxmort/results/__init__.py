"""Fits, forecasts and simulations, written once for every model."""
