"""Scan-to-map LiDAR odometry."""
