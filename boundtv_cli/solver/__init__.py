"""Bounded total-variation minimisation, with no knowledge of geology or files."""
