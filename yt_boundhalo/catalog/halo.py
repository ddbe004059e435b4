"""One halo of a catalog."""


class Halo:
    """Placeholder."""
