"""Elastic layers from tables and well logs."""
