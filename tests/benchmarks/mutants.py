"""Plant errors in the package, one at a time, and count how many the tests catch.

python tests/benchmarks/mutants.py FOLDER [--seed N] [--count N] [--only NUMBER ...]

The errors are drawn evenly from all the arithmetic, comparisons, logic and numbers in functions,
outside the explorer and the text of messages. They go into a copy of the project in FOLDER, each
behind a switch. One run of all tests there records which tests reach which error. Each error then
gets the nearest of those tests, for at most BUDGET seconds, so the count is a lower limit.

Compiled code cannot have a switch, and nor can the tables that are made on import and compiled into
it. An error in either gets a copy of its own, and the tests of the kernels and the method. With
--only, the record of an earlier run in FOLDER is used again, and tests that are newer than it go
first.
"""

import argparse
import ast
import copy
import os
import random
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
EXPLORER = ("explorer", "followed", "frames", "listing", "packing", "samples")
COMPILERS = ("kernel", "helper", "njit", "intrinsic", "overload")
MESSAGES = ("warn", "tell", "note", "warn_of_damage", "InputError", "either")
BUDGET = 60
SWAPS = {ast.Add: ast.Sub, ast.Mult: ast.Div, ast.And: ast.Or, ast.BitAnd: ast.BitOr}
SWAPS |= {ast.Lt: ast.GtE, ast.Gt: ast.LtE, ast.Eq: ast.NotEq, ast.In: ast.NotIn, ast.Is: ast.IsNot}
SWAPS |= {new: old for old, new in SWAPS.items()}

# The switches, and a plugin of pytest's that records each test's time.
SWITCHES = """
import contextlib
import os

ON, LOG, seen = int(os.getenv("PLANTED", -1)), os.getenv("PLANTED_LOG"), set()

def record(*words):
    if LOG and words not in seen:
        seen.add(words)
        with contextlib.suppress(OSError), open(LOG, "a") as log:  # some tests fill the disk
            log.write("\\t".join(map(str, words)) + "\\n")

def is_on(number):
    record("reached", os.getenv("PYTEST_CURRENT_TEST", "").rpartition(" ")[0], number)
    return number == ON

def pytest_runtest_logreport(report):
    if "PYTEST_XDIST_WORKER" not in os.environ:
        record(report.outcome, report.nodeid, report.duration)
"""


class Error(NamedTuple):
    path: Path  # from the top of the project
    right: ast.expr
    wrong: ast.expr
    is_compiled: bool

    def __str__(self):
        right, wrong = (ast.unparse(node)[:70] for node in (self.right, self.wrong))
        return f"{self.path}:{self.right.lineno}: {right}  ->  {wrong}"


def spoilt(node):
    """An expression with one thing wrong, or None if it is of no kind that we change."""
    wrong = copy.copy(node)
    if isinstance(node, ast.BinOp | ast.BoolOp) and type(node.op) in SWAPS:
        wrong.op = SWAPS[type(node.op)]()
    elif isinstance(node, ast.Compare):
        wrong.ops = [SWAPS[type(node.ops[0])](), *node.ops[1:]]
    elif isinstance(node, ast.UnaryOp) and not isinstance(node.operand, ast.Constant):
        wrong = node.operand
    elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
        wrong.value = node.value + 1 if type(node.value) is int else 2 * node.value or 1.0
    else:
        return None
    return wrong


def errors_in(node, path, is_compiled):
    called = ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""
    if isinstance(node, ast.Raise | ast.Assert | ast.JoinedStr | ast.arg) or called in MESSAGES:
        return
    if wrong := spoilt(node):
        yield Error(path, node, wrong, is_compiled)
    for name, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and name not in ("annotation", "returns"):
                yield from errors_in(child, path, is_compiled)


def draw(seed, count):
    found = []
    for path in sorted((ROOT / "yt_boundhalo").rglob("*.py")):
        if path.parent.name == "plotting" and path.stem in EXPLORER:
            continue
        top = ast.parse(path.read_text("utf-8")).body
        members = [m for node in top if isinstance(node, ast.ClassDef) for m in node.body]
        for function in (node for node in top + members if isinstance(node, ast.FunctionDef)):
            marks = " ".join(map(ast.unparse, function.decorator_list))
            is_compiled = any(word in marks for word in COMPILERS)
            for statement in function.body:
                found += errors_in(statement, path.relative_to(ROOT), is_compiled)
    return sorted(random.Random(seed).sample(found, count), key=lambda error: error.path)


def plant(folder, changes):
    """Copy the project to a folder, and give some errors' places a new text."""
    leave_out = shutil.ignore_patterns(".*_cache", ".git", ".venv", "__pycache__")
    shutil.copytree(ROOT, folder, ignore=leave_out, dirs_exist_ok=True)
    (folder / "planted.py").write_text(SWITCHES)
    for error, text in sorted(changes, key=lambda c: (-c[0].right.lineno, -c[0].right.col_offset)):
        node, lines = error.right, (folder / error.path).read_bytes().splitlines(keepends=True)
        before = lines[node.lineno - 1][: node.col_offset]
        after = lines[node.end_lineno - 1][node.end_col_offset :]
        lines[node.lineno - 1 : node.end_lineno] = [before + f"({text})".encode() + after]
        (folder / error.path).write_bytes(b"".join(lines))


def pytest(folder, words, timeout=None, **variables):
    """What pytest prints, and whether it failed. A run that hangs has failed."""
    process = subprocess.Popen(
        [sys.executable, "-m", "pytest", "-q", "-p", "planted", "--tb=short", *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    try:
        return process.communicate(timeout=timeout)[0], process.returncode != 0
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        return "FAILED by hanging", True


def read_record(log):
    """The seconds of each test that passes, and the tests that reach each error."""
    seconds, failing, reached = {}, set(), {}
    lines = (line.split("\t") for line in log.read_text().splitlines())
    for kind, test, value in (words for words in lines if len(words) == 3):  # unless cut short
        if kind == "reached":
            reached.setdefault(int(value), set()).add(test)
        else:
            seconds[test] = seconds.get(test, 0) + float(value)
            failing |= {test} if kind == "failed" else set()
    return {test: time for test, time in seconds.items() if test not in failing}, reached


def tests_for(number, error):
    """The quickest tests of its own part come first, with those that share their fixtures."""
    direct = reached.get(number, set())
    files = {test.partition("::")[0] for test in direct}
    if error.is_compiled or "" in direct:  # the second is code that runs on import, too
        every = {test.partition("::")[0] for test in seconds}
        files |= {file for file in every if file.startswith(("tests/kernels", "tests/method"))}

    def remoteness(test):
        is_near = error.path.parts[1] in test or error.path.stem in test
        return (seconds[test] + 0.3) * (1 if is_near else 3) * (1 if test in direct else 6)

    chosen, spent = list(new_tests), 0
    for test in sorted((t for t in seconds if t.partition("::")[0] in files), key=remoteness):
        if spent < BUDGET and test in collected:
            chosen.append(test)
            spent += seconds[test]
    return chosen


def is_caught(number):
    error, folder = errors[number], switched
    needs_copy = error.is_compiled or "" in reached.get(number, ())
    if needs_copy:
        folder = args.folder / f"error{number}"
        plant(folder, [(error, ast.unparse(error.wrong))])
    tests = tests_for(number, error)
    said, failed = (
        pytest(folder, ["-x", *tests], 5 * BUDGET, PLANTED=str(number)) if tests else ("", 0)
    )
    marks = "FAILED", "ERROR", "Fatal Python error"
    by = next((line for line in said.splitlines() if line.startswith(marks)), "")
    print(number, "caught" if failed else "MISSED", error, f"\n       {by[:110]}", flush=True)
    if needs_copy:
        shutil.rmtree(folder)
    return failed


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("folder", type=lambda text: Path(text).absolute())
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--count", type=int, default=100)
parser.add_argument("--only", type=int, nargs="*", metavar="NUMBER")
args = parser.parse_args()

errors = draw(args.seed, args.count)
switched, log = args.folder / "switched", args.folder / "record.txt"
switch = "({}) if __import__('planted').is_on({}) else ({})"
plant(
    switched,
    [
        (error, switch.format(ast.unparse(error.wrong), number, ast.unparse(error.right)))
        for number, error in enumerate(errors)
        if not error.is_compiled
    ],
)
if not (args.folder / "shared").exists():
    (args.folder / "shared").symlink_to(ROOT.parent / "shared")
if args.only is None:
    log.unlink(missing_ok=True)
    print(pytest(switched, ["-n", "2"], PLANTED_LOG=str(log))[0], flush=True)
seconds, reached = read_record(log)
collected = {line for line in pytest(switched, ["--co"])[0].splitlines() if "::" in line}
new_tests = sorted(collected - {line.split("\t")[1] for line in log.read_text().splitlines()})
with ThreadPoolExecutor(2) as pool:
    verdicts = list(pool.map(is_caught, args.only or range(len(errors))))
print(f"The tests catch {sum(verdicts)} of {len(verdicts)} errors.")
