"""A catalog as a table, for other tools."""
