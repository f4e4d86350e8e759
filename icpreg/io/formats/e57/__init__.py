"""ASTM E57."""
