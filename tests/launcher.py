"""Runs a command in a process of its own, forked from one that has imported the libraries.

Those imports take a second, which is most of what a test would otherwise wait for.
"""

import gc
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

    def run(self, arguments, folder, stdin):
        with tempfile.TemporaryDirectory() as scratch:
            outputs = [f"{scratch}/out", f"{scratch}/err"]
            Path(scratch, "in").write_bytes(stdin)
            request = [arguments, str(folder), dict(os.environ), f"{scratch}/in", outputs]
            print(json.dumps(request), file=self._server.stdin, flush=True)
            code = int(self._server.stdout.readline())
            printed = [Path(path).read_bytes() for path in outputs]
        return subprocess.CompletedProcess(arguments, code, *printed)

    def close(self):
        self._server.communicate()


def become_the_command(arguments, folder, environment, source, outputs):
    signal.alarm(300)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    pipe, writer = os.pipe()
    if os.path.getsize(source):
        os.posix_spawnp("cat", ["cat", source], {}, file_actions=[(os.POSIX_SPAWN_DUP2, writer, 1)])
    os.close(writer)
    os.dup2(pipe, 0)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.path.insert(0, folder)
    sys.argv[1:] = arguments
    runpy.run_module("tegstream", run_name="__main__")


def serve():
    import matplotlib.figure  # noqa: F401
    import numpy  # noqa: F401
    import pandas  # noqa: F401
    import pyarrow.compute
    import pyarrow.csv
    import pyarrow.parquet  # noqa: F401
    import rich.console  # noqa: F401

    import tegstream.cli.options  # noqa: F401

    gc.freeze()  # or each command's collector copies all of those pages
    for request in map(json.loads, sys.stdin):
        if not os.fork():
            become_the_command(*request)
            return
        print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)


if __name__ == "__main__":
    serve()
