"""A module or folder for each cloud format, and what they share."""
