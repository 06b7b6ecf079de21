"""Model runs on a Dask cluster. Imported only when one is asked for."""
