"""The tables and words that figures, reports and exports share."""
