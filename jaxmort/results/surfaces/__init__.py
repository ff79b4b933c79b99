"""From index paths to rates by age, path and year."""
