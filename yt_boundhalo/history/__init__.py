"""Halos through time: which catalogs are one series, the links between them, and merger trees."""
