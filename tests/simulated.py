"""Many ranks in one process: the package's ranks that take turns, with no scratch."""

from yt_boundhalo.parallel.turns import in_turns


def on_ranks(size, function):
    """What ``function(world)`` returns on each of `size` ranks."""
    return in_turns(size, None, function)
