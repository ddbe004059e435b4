"""Reading particles into plain columns, directly or through yt. Start at `reader.py`."""
