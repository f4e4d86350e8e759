"""Pictures of registrations, alignments, deviations and trajectories."""
