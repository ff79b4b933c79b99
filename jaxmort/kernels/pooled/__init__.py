"""Kernels of `PooledTrend`: sums over recent years, and smoothing across ages."""
