"""Halos taken as spheres: their profiles, wells, tides and overdensity radii."""
