"""Section 2.1 of the paper: first-pass groups join into families by their bounding boxes."""
