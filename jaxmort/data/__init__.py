"""Mortality data, its checks and its readers."""
