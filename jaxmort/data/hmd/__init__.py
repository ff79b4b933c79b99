"""The reader of Human Mortality Database downloads."""
