"""MPI. A serial run is the case of one rank, so both go through the same code."""
