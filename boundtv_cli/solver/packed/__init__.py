"""Several grids under one set of data, solved as one model."""
