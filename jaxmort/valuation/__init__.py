"""From a projection to money: the value of pensions, and its one-year risk."""
