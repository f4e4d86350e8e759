"""Running tasks on local processes or Dask, with locks and journals to continue them."""
