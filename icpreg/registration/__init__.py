"""`register`, `icp` and `PreparedTarget`: options, scales, choosing among poses, and results."""
