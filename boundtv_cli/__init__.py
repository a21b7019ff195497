"""Reservoir pressure change from ground motion, by bounded total-variation inversion."""

__version__ = "1.0.0"
