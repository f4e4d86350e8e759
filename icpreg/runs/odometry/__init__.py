"""The job of `icpreg odometry`."""
