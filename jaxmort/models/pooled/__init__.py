"""A forecaster that learns from many populations."""
