"""Opening a dataset: how it was loaded, where it came from, and what yt misreads in it."""
