"""The Kalman filter, and the time-series models that are fitted through it."""
