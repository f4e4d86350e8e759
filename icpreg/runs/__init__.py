"""Each command's job: files in, files out."""
