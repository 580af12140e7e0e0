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
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from queue import Queue
from typing import Any, NamedTuple

import coverage

ROOT = Path(__file__).parent.parent
WORK = ROOT / "build" / "mutate"
TARGETS = ("engine", "cases", "series/stages", "live/notify")
TESTS = (  # the quickest first
    *("*/*_rules.py", "cases/test_change.py", "live/test_notify.py", "engine/test_*.py"),
    *("cases/test_cases.py", "series/test_s*.py", "river/*.py", "storage/test_[fs]*.py"),
    *("frames/test_fleets.py", "live/test_watch.py", "live/test_lean.py", "history/test_check.py"),
)
HUNG_SECONDS = 40  # for one test

_SWAPS = {
    **{ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt},
    **{ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.Is: ast.IsNot, ast.IsNot: ast.Is},
    **{ast.In: ast.NotIn, ast.NotIn: ast.In, ast.And: ast.Or, ast.Or: ast.And},
    **{ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.FloorDiv},
    **{ast.FloorDiv: ast.Mult, ast.Div: ast.Mult},
}
_OPPOSITES = {"min": "max", "max": "min", "any": "all", "all": "any"}

Covering = dict[tuple[Path, int], list[str]]  # the tests of each line


class Mutant(NamedTuple):
    path: Path  # from the root
    node: ast.expr | ast.stmt
    text: str
    lines: range  # whose tests are run
    is_at_top: bool  # and not in a function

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
    tree = ast.parse((ROOT / path).read_text())
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    in_functions = {node for function in functions for node in ast.walk(function)}
    for statement in ast.walk(tree):
        if not isinstance(statement, ast.stmt) or isinstance(statement, ast.Assert):
            continue
        parts = [part for part in ast.iter_child_nodes(statement) if isinstance(part, ast.expr)]
        for node in [statement, *(node for part in parts for node in ast.walk(part))]:
            for variant in variants(node):
                lines = range(statement.lineno, node.end_lineno + 1)
                yield Mutant(path, node, ast.unparse(variant), lines, statement not in in_functions)


def copy_project(name: str) -> Path:
    folder = WORK / name
    shutil.rmtree(folder, ignore_errors=True)
    for part in ("tegstream", "tests", "dataset", "docs"):
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    shutil.copy(ROOT / "pyproject.toml", folder)
    return folder


def pytest(folder: Path, *arguments: str) -> bool:
    command = [sys.executable, "-m", "pytest", "-qx", "-m", "not system", *arguments]
    environment = os.environ | {"PYTHONPATH": str(folder), "CI": ""}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
    return result.returncode == 0


def measure(tests: Path, folder: Path) -> Covering:
    """One file's tests. A line that none runs in its own process gets the whole file."""
    files = [tests, *sorted(ROOT.glob("tegstream/**/*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]
    saved = WORK / f"coverage-{digest}"
    name = str(tests.relative_to(ROOT))
    if not saved.exists():
        sources = ",".join(str(folder / "tegstream" / target) for target in TARGETS)
        (folder / ".coveragerc").write_text(f"[run]\npatch = subprocess\nsource = {sources}\n")
        if not pytest(folder, "--cov", "--cov-context=test", "--cov-report=", name):
            sys.exit(f"{name} fails before any line is broken.")
        (folder / ".coverage").rename(saved)
    data = coverage.CoverageData(saved)
    data.read()
    found = {}
    for file in data.measured_files():
        path = Path(*Path(file).relative_to(WORK).parts[1:])
        for line, contexts in data.contexts_by_lineno(file).items():
            functions = {re.split(r"[|[]", context)[0] for context in contexts if context}
            found[path, line] = sorted(functions) or [name]
    return found


def tests_for(mutant: Mutant, coverings: list[Covering]) -> list[str]:
    """A threshold at the top of a file gets the tests of all of that file."""
    tests = [
        test
        for covering in coverings
        for (path, line), covered_by in covering.items()
        if path == mutant.path and (mutant.is_at_top or line in mutant.lines)
        for test in covered_by
        if "::" in test or not mutant.is_at_top
    ]
    return sorted(dict.fromkeys(tests), key=lambda test: "::" not in test)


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
    folders: Queue[Path] = Queue()
    for number in range(os.cpu_count() or 1):
        folders.put(copy_project(f"worker-{number}"))

    def in_a_copy(work: Callable[[Any, Path], Any], item: object) -> Any:
        folder = folders.get()
        try:
            return work(item, folder)
        finally:
            folders.put(folder)

    test_files = [path for pattern in TESTS for path in sorted(ROOT.glob(f"tests/{pattern}"))]
    with ThreadPoolExecutor(folders.qsize()) as pool:
        coverings = list(pool.map(partial(in_a_copy, measure), test_files))
        n_survived = sum(pool.map(partial(in_a_copy, partial(survives, coverings)), chosen))
    print(f"Killed {len(chosen) - n_survived} of {len(chosen)}, drawn from {len(every):,}.")


def survives(coverings: list[Covering], mutant: Mutant, folder: Path) -> bool:
    tests = tests_for(mutant, coverings)
    source = (ROOT / mutant.path).read_bytes()
    write(folder / mutant.path, mutant.applied(source))
    limit = f"-ofaulthandler_timeout={HUNG_SECONDS}", "-ofaulthandler_exit_on_timeout=true"
    passed = not tests or pytest(folder, *limit, *tests)
    write(folder / mutant.path, source)
    if passed:
        print(f"{'Survived' if tests else 'Not covered'}: {mutant}", flush=True)
    return passed


def write(path: Path, source: bytes) -> None:
    """Bytecode goes by a file's size and its second, which a mutant may share."""
    path.write_bytes(source)
    for cached in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):
        cached.unlink()


if __name__ == "__main__":
    main()
