"""Several reservoirs under one set of data."""
