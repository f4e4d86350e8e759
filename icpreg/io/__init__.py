"""File formats and data sets."""
