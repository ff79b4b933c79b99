"""The questions that data, fits, forecasts and simulations all answer."""
