"""The PSU solver of Chung, Lin and Chen, a file for each idea. `solver.py` is their Algorithm 1."""
