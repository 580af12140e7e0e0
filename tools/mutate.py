"""Breaks one line at a time, and sees whether the tests that cover it notice.

    python tools/mutate.py [--seed N] [--count N] [FILE:LINE ...]

It works on uncompiled copies under build/mutate. Which tests cover which line is measured once,
and again whenever the source or the tests have changed.
"""

import argparse
import ast
import hashlib
import os
import random
import shutil
import signal
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import Queue
from typing import NamedTuple

import coverage

ROOT = Path(__file__).parent.parent
WORK = ROOT / "build" / "mutate"
TARGETS = ("engine", "cases", "series/stages", "live/notify")
TESTS = ("engine", "cases", "series", "live/test_notify.py", "test_river.py")
TIMEOUT_SECONDS = 90  # a mutant that hangs is killed

_SWAPS = {
    **{ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt},
    **{ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.Is: ast.IsNot, ast.IsNot: ast.Is},
    **{ast.In: ast.NotIn, ast.NotIn: ast.In, ast.And: ast.Or, ast.Or: ast.And},
    **{ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.FloorDiv},
    **{ast.FloorDiv: ast.Mult, ast.Div: ast.Mult},
}
_OPPOSITES = {"min": "max", "max": "min", "any": "all", "all": "any"}


class Mutant(NamedTuple):
    path: Path  # from the root
    node: ast.expr | ast.stmt
    text: str
    lines: range  # whose tests are run

    def __str__(self) -> str:
        was = ast.unparse(self.node)[:70]
        return f"{self.path}:{self.node.lineno}: {was}  ->  {self.text[:70]}"

    def applied(self, source: bytes) -> bytes:
        lines = source.splitlines(keepends=True)
        node = self.node
        head = b"".join(lines[: node.lineno - 1]) + lines[node.lineno - 1][: node.col_offset]
        tail = lines[node.end_lineno - 1][node.end_col_offset :] + b"".join(
            lines[node.end_lineno :]
        )
        text = self.text if isinstance(node, ast.stmt) else f"({self.text})"
        return head + text.encode() + tail


def variants(node: ast.AST) -> Iterator[ast.AST]:
    match node:
        case ast.Compare(left, [op], right):
            yield ast.Compare(left, [_SWAPS[type(op)]()], right)
        case ast.BoolOp(op, values):
            yield ast.BoolOp(_SWAPS[type(op)](), values)
        case ast.BinOp(left, op, right) if type(op) in _SWAPS:
            yield ast.BinOp(left, _SWAPS[type(op)](), right)
        case ast.UnaryOp(ast.Not(), operand):
            yield operand
        case ast.Constant(bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(int(value) | float(value)):
            yield ast.Constant(value + 1 if isinstance(value, int) else value * 2 + 0.1)
        case ast.Call(ast.Name(name), arguments, keywords) if name in _OPPOSITES:
            yield ast.Call(ast.Name(_OPPOSITES[name]), arguments, keywords)
        case ast.Expr(ast.Call()) | ast.AugAssign():
            yield ast.Pass()


def mutants(path: Path) -> Iterator[Mutant]:
    for statement in ast.walk(ast.parse((ROOT / path).read_text())):
        if not isinstance(statement, ast.stmt) or isinstance(statement, ast.Assert):
            continue
        parts = [part for part in ast.iter_child_nodes(statement) if isinstance(part, ast.expr)]
        for node in [statement, *(node for part in parts for node in ast.walk(part))]:
            for variant in variants(node):
                lines = range(statement.lineno, node.end_lineno + 1)
                yield Mutant(path, node, ast.unparse(variant), lines)


def copy_project(name: str) -> Path:
    folder = WORK / name
    shutil.rmtree(folder, ignore_errors=True)
    for part in ("tegstream", "tests", "dataset"):
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    shutil.copy(ROOT / "pyproject.toml", folder)
    return folder


def pytest(folder: Path, *arguments: str, timeout: float | None = None) -> bool:
    command = [sys.executable, "-m", "pytest", "-q", "-m", "not system", *arguments]
    environment = os.environ | {"PYTHONPATH": str(folder), "CI": ""}
    options = {"cwd": folder, "env": environment, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            return process.wait(timeout) == 0
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            return False


def covering_tests() -> dict[Path, dict[int, set[str]]]:
    files = sorted([*ROOT.glob("tegstream/**/*.py"), *ROOT.glob("tests/**/*.py")])
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]
    saved = WORK / f"coverage-{digest}"
    if not saved.exists():
        print("Measuring which tests cover which line.", flush=True)
        folder = copy_project("measured")
        measured = [f"--cov=tegstream/{target}" for target in TARGETS]
        tests = [f"tests/{name}" for name in TESTS]
        if not pytest(folder, "-n2", "--cov-context=test", "--cov-report=", *measured, *tests):
            sys.exit("The tests fail before any line is broken.")
        (folder / ".coverage").rename(saved)
    data = coverage.CoverageData(saved)
    data.read()
    found: dict[Path, dict[int, set[str]]] = defaultdict(dict)
    for name in data.measured_files():
        for line, contexts in data.contexts_by_lineno(name).items():
            tests = {context.rpartition("|")[0] for context in contexts if context}
            found[Path(name).relative_to(WORK / "measured")][line] = tests
    return found


def tests_for(mutant: Mutant, by_line: dict[int, set[str]]) -> list[str]:
    """The quick tests of rules first. A line that runs only on import gets all of its file's tests."""
    tests = set().union(*(by_line.get(line, ()) for line in mutant.lines))
    if not tests and any(line in by_line for line in mutant.lines):
        tests = set().union(*by_line.values())
    functions = sorted({test.partition("[")[0] for test in tests})
    return sorted(functions, key=lambda test: not test.partition("::")[0].endswith("_rules.py"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("places", nargs="*", help="try every mutant of these lines instead")
    given = parser.parse_args()
    paths = sorted(path for name in TARGETS for path in ROOT.glob(f"tegstream/{name}/**/*.py"))
    every = [mutant for path in paths for mutant in mutants(path.relative_to(ROOT))]
    chosen = [one for one in every if f"{one.path}:{one.node.lineno}" in given.places]
    chosen = chosen or random.Random(given.seed).sample(every, given.count)
    covering = covering_tests()
    folders: Queue[Path] = Queue()
    for number in range(os.cpu_count() or 1):
        folders.put(copy_project(f"worker-{number}"))

    def survives(mutant: Mutant) -> bool:
        tests = tests_for(mutant, covering[mutant.path])
        folder = folders.get()
        source = (ROOT / mutant.path).read_bytes()
        try:
            write(folder / mutant.path, mutant.applied(source))
            passed = not tests or pytest(folder, "-x", *tests, timeout=TIMEOUT_SECONDS)
        finally:
            write(folder / mutant.path, source)
            folders.put(folder)
        if passed:
            print(f"{'Survived' if tests else 'Not covered'}: {mutant}", flush=True)
        return passed

    with ThreadPoolExecutor(folders.qsize()) as pool:
        n_survived = sum(pool.map(survives, chosen))
    print(f"Killed {len(chosen) - n_survived} of {len(chosen)}, drawn from {len(every):,}.")


def write(path: Path, source: bytes) -> None:
    """Bytecode goes by a file's size and its second, which a mutant may share."""
    path.write_bytes(source)
    for cached in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):
        cached.unlink()


if __name__ == "__main__":
    main()
