"""Transforms, trajectories, configs, pair lists and JSON."""
