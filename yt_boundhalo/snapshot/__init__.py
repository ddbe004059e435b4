"""From a yt dataset to plain arrays: the only door for units and frontend quirks."""
