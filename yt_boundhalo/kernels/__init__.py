"""Numba kernels on plain arrays. Nothing here knows of yt or of halos."""
