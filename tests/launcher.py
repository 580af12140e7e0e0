"""Runs a command in a process of its own, forked from one that has imported the libraries.

Those imports take a second, which is most of what a test would otherwise wait for.
"""

import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
from pathlib import Path


class Launcher:
    def __init__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._server = subprocess.Popen([sys.executable, "-P", __file__], text=True, **pipes)

    def run(self, arguments, folder):
        with tempfile.TemporaryDirectory() as scratch:
            outputs = [f"{scratch}/out", f"{scratch}/err"]
            request = [arguments, str(folder), dict(os.environ), outputs]
            print(json.dumps(request), file=self._server.stdin, flush=True)
            code = int(self._server.stdout.readline())
            printed = [Path(path).read_bytes() for path in outputs]
        return subprocess.CompletedProcess(arguments, code, *printed)

    def close(self):
        self._server.communicate()


def become_the_command(arguments, folder, environment, outputs):
    signal.alarm(300)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    empty_pipe, writer = os.pipe()
    os.close(writer)
    os.dup2(empty_pipe, 0)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.path.insert(0, folder)
    sys.argv[1:] = arguments
    runpy.run_module("tegstream", run_name="__main__")


def serve():
    import numpy  # noqa: F401
    import pandas  # noqa: F401
    import pyarrow.compute
    import pyarrow.csv
    import pyarrow.parquet  # noqa: F401
    import rich.console  # noqa: F401

    for request in map(json.loads, sys.stdin):
        if not os.fork():
            become_the_command(*request)
            return
        print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)


if __name__ == "__main__":
    serve()
