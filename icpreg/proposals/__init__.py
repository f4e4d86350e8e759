"""Poses from nothing: descriptor matches, and the motions that they agree on."""
