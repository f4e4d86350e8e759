"""Pictures of registrations and trajectories."""
