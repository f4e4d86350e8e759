"""Whole jobs: files in, files out, resumable, on local or Dask workers."""
