"""Deciding the physical scales: units, cosmology, the box, the mean spacing and the softening."""
