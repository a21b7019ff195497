"""One inversion, and what repeats it: choice of α, sweeps, uncertainty."""
