"""Text that Dask's workers read and hold in parts."""
