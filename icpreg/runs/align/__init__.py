"""`icpreg align`: scan files in, a folder of poses, links and pictures out."""
