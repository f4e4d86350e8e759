"""ROS 1 bags, ROS 2 bags and MCAP files: whole, split into parts, or cut off."""
