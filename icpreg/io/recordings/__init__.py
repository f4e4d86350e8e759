"""Sequences of scans: KITTI, folders of scans and ROS bags."""
