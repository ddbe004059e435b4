"""Time rivals in turns. A machine's speed drifts, so only such ratios can be trusted."""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]


class Version:
    """This checkout's code, or an earlier commit's, in a process that stays warm."""

    def __init__(self, commit, scratch):
        self.name, folder = commit or "this checkout", ROOT
        if commit:
            git = ["git", "-C", ROOT]
            full = subprocess.check_output([*git, "rev-parse", commit], text=True).strip()
            folder = scratch / full
            if not folder.exists():
                archive = subprocess.check_output([*git, "archive", full, "yt_boundhalo"])
                with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                    files.extractall(folder, filter="data")
        self.environment = os.environ | {"PYTHONPATH": str(folder)}
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)  # as in a real install
        self.scratch, self._server = scratch, None

    def python(self, *words, **environment):
        """What a new process prints."""
        command = [sys.executable, *map(str, words)]
        done = subprocess.run(
            command,
            env=self.environment | environment,
            cwd=self.scratch,
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            raise SystemExit(done.stderr)
        return done.stdout

    def command_seconds(self, *words, **environment):
        """Of a whole `boundhalo` command."""
        start = time.perf_counter()
        self.python("-m", "yt_boundhalo", *words, **environment)
        return {"seconds": time.perf_counter() - start}

    def run(self, paths, **parameters):
        """The figures of one call of the finder, on a snapshot or a series."""
        if self._server is None:
            self._server = subprocess.Popen(
                [sys.executable, Path(__file__).with_name("one_run.py"), "serve"],
                env=self.environment,
                cwd=self.scratch,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
        print(json.dumps([list(map(str, paths)), parameters]), file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())


def in_turns(rivals, turns):
    """Call each rival so many times, in turns. Each call gives a dict with its "seconds".

    Returns each rival's median run, with "ratio": the median of its times over the first rival's.
    """
    runs = [[rival() for rival in rivals] for _ in range(turns)]
    medians = []
    for k in range(len(rivals)):
        own = sorted((turn[k] for turn in runs), key=lambda run: run["seconds"])
        ratio = statistics.median(turn[k]["seconds"] / turn[0]["seconds"] for turn in runs)
        medians.append(own[len(own) // 2] | {"ratio": ratio})
    return medians
