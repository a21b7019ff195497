"""Kernels, rock and forward operators: arrays in, arrays out."""
