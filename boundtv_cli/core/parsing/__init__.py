"""Dates, numbers and text as people write them, for both the config and the readers."""
