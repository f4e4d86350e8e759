"""Fits to points whose partners are known, such as survey targets."""
