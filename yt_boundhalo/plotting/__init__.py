"""Pictures of a catalog: marks on yt plots, a halo portrait, and the explorer page."""
