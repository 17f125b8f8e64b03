"""Spreads an integrand's batches over local processes or a Dask cluster."""
