"""The estimator of `PooledTrend`, as pure functions of one series.

Arrays are [age, year], and may be JAX's or NumPy's.
"""
