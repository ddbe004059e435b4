"""The catalog: the table of its fields, and how its file is written, checked and read."""
