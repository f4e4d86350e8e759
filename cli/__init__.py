"""The icpreg command line."""
