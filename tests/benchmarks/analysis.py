"""The CPU time of what comes after the finder, printed as JSON.

analysis.py fields SNAPSHOT       finding the halos, and then measuring fields for all of them
analysis.py histories SNAPSHOT... the history of one halo of the last snapshot, and those of all
"""

import json
import sys
import tempfile
import time

import yt

import yt_boundhalo

yt.set_log_level(50)
MASS = ("gas", "mass")
THREE = [("gas", "temperature"), ("gas", "metallicity"), ("gas", "particle_radial_velocity")]


def cpu(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def fields(path):
    warm = yt.load(yt_boundhalo.demo_snapshot()).run_halo_finder(output_dir=folder)
    warm.data(radius="rvir").sum(("dm", "mass"))
    ds, found = yt.load(path), []
    figures = {"finding": cpu(lambda: found.append(ds.run_halo_finder(output_dir=folder)))}
    cat = found[0]
    jobs = {
        "members": lambda: cat.data().mean(THREE, weight=MASS),
        "r500c": lambda: cat.hosts.data(radius="r500c").mean(THREE, weight=MASS),
        "profiles": lambda: cat.profiles(
            cat.hosts, 15, scale="r500c", bound=False, fields=THREE[:2]
        ),
    }
    figures |= {name: cpu(job) for name, job in jobs.items()}
    return figures | {"particles": int(sum(ds.parameters["NumPart_Total"]))}


def histories(*paths):
    cat = yt.DatasetSeries(list(paths)).run_halo_finder(track=True, output_dir=folder)[-1]
    cat[0].history()
    return {"one": cpu(cat[1].history), "all": cpu(lambda: dict(cat.history()))}


with tempfile.TemporaryDirectory() as folder:
    print(
        "\nFIGURES",
        json.dumps({"fields": fields, "histories": histories}[sys.argv[1]](*sys.argv[2:])),
    )
