"""Optional C versions of the innermost loops. NumPy does the same work wherever they are absent."""
