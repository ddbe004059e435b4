"""Tracking: let earlier halos take the places of the groups that the search found for them."""

import numpy as np

from ..state.candidates import Succession
from ..state.groups import Groups


def succeed(groups: Groups, succession: Succession) -> None:
    """Give the mothers their histories, and what is left of the replaced groups."""
    mothers = succession.mothers
    groups.forebear[mothers] = succession.forebear
    groups.centre[mothers] = succession.centre
    groups.velocity[mothers] = succession.velocity
    groups.dissolve(np.isin(np.arange(len(groups)), succession.replaced))
