"""Deaths and exposure from a row for each member."""
