"""The forward operator of all the data sets together, and its low-rank sketch."""
