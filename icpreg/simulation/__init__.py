"""Generated scenes and a LiDAR model, with exact truth."""
