"""Readers of observations, grids and shapes, one file per format."""
