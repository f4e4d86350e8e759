"""Point clouds: input, thinning, normals and features."""
