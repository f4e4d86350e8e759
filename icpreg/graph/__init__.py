"""Pose graphs: which links agree, and the optimiser. It knows nothing of points."""
