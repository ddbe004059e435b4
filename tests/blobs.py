"""Constructed batches, in their own units: G, the smoothing length and the particle mass are 1."""

import copy
import dataclasses

import numpy as np
import pytest

from yt_boundhalo import Parameters
from yt_boundhalo.base.particles import Particles, constant
from yt_boundhalo.kernels.team import Team
from yt_boundhalo.method import stages
from yt_boundhalo.method.state.batch import Scales, make_batch
from yt_boundhalo.method.state.bodies import velocities
from yt_boundhalo.method.state.candidates import Candidates
from yt_boundhalo.method.state.groups import Groups
from yt_boundhalo.method.state.ledger import Ledger


def blob(n, size, centre=(0, 0, 0), velocity=(0, 0, 0), heat=1.0):
    """A Gaussian ball, bound and somewhat cold unless heated."""
    random = np.random.default_rng(n)
    speed = heat * 0.2 * np.sqrt(n / size)
    return random.normal(centre, size, (n, 3)), velocity + np.clip(
        random.normal(size=(n, 3)), -2, 2
    ) * speed


HOST = blob(6000, 12), blob(900, 1.5)


class Case:
    def __init__(self, *blobs, density=0.0, **parameters):
        pos, vel = (np.concatenate(part) for part in zip(*blobs))
        n, self.parameters = len(pos), Parameters(**parameters)
        rest = [
            constant(value, n, kind)
            for value, kind in ((1, float), (0.2, np.float32), (0, np.float32))
        ]
        zero, nobody = constant(0, n, np.uint8), constant(-1, n, np.int32)
        particles = Particles(pos, vel.astype(np.float32), *rest, np.arange(n), zero, zero, nobody)
        scales = Scales(1.0, 1.0, 1.0, np.zeros(3), 2.0, virial_density=density)
        self.batch = make_batch(
            particles,
            np.arange(n, dtype=np.int32),
            np.array([0, n, n]),
            scales,
            self.parameters,
            Team(),
        )
        self.blob = np.repeat(np.arange(len(blobs)), [len(b[0]) for b in blobs])[self.batch.rows]

    def weigh(self, which, mass):
        """Make some particles a zoom's heavy ones."""
        self.batch.mass[which] = mass
        scales = dataclasses.replace(self.batch.scales, heavy_mass=1.2)
        self.batch = dataclasses.replace(self.batch, scales=scales)

    def after(self, stage):
        seen = {}
        stages.find_halos(
            self.batch,
            lambda name, groups: seen.update(
                {name.value: copy.deepcopy(groups, {id(self.batch.team): self.batch.team})}
            ),
        )
        return seen[stage]

    def given(self, parents):
        """Groups that are just the blobs."""
        pos, vel = self.batch.pos, velocities(self.batch.bodies, np.arange(len(self.blob)))
        mean = [
            np.array([part[self.blob == k].mean(axis=0) for k in range(len(parents))])
            for part in (pos, vel)
        ]
        groups = Groups(Ledger(self.batch, self.blob.astype(np.int32)))
        groups.append(len(parents), centre=mean[0], velocity=mean[1], parent=parents)
        return groups

    def proposed(self, parents):
        """The same, as candidates."""
        groups = self.given(parents)
        columns = groups.family, groups.centre, groups.velocity, groups.parent
        return Candidates(slice(None), groups.owner, *columns, groups.parent < 0)

    def group_of(self, groups, blob, least=0.8):
        count = np.bincount(groups.owner[self.blob == blob] + 1)
        assert count.max() >= least * count.sum()
        return count.argmax() - 1


def fails_with(module, name, change):
    """Run a test, and then require that it fails with ``change(module.name)`` in place."""

    def decorate(test):
        def both(monkeypatch):
            test()
            monkeypatch.setattr(module, name, change(getattr(module, name)))
            with pytest.raises(AssertionError):
                test()

        return both

    return decorate


def needs(name, module=stages):
    """The test must fail without a step."""
    return fails_with(module, name, lambda step: lambda *args: None)


def needs_source(name):
    """The test must fail if a source proposes nothing."""
    none = Candidates.of([], np.empty(0, int), np.empty((0, 3)), np.empty((0, 3)), np.empty(0, int))
    return fails_with(stages, name, lambda source: lambda *args: none)
