"""ThinnedScan-to-map LiDAR odometry."""
