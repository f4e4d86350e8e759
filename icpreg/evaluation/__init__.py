"""Errors against a reference: those of a trajectory, and the distances of a cloud."""
