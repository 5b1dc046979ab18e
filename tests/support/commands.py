"""Runs commands: to their end in this process, or beside the test in one of their own."""

import os
import subprocess
import sys
from contextlib import contextmanager

from click.testing import CliRunner

from tests.support.kafka import wait_for
from tollsplit.cli import main


def invoke(*arguments, env=None, input=None):
    """In this process. An exception that would have been a traceback is raised."""
    return CliRunner().invoke(main, list(map(str, arguments)), env=env, input=input, catch_exceptions=False)


class Running:
    def __init__(self, process, out, err):
        self.process = process
        self._out, self._err = out, err

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def wait_for(self, condition, what):
        def check():
            assert self.process.poll() is None, f"it exited with {self.process.returncode}: {self.err}"
            return condition()

        return wait_for(check, what)

    def end(self, number):
        self.process.send_signal(number)
        return self.process.wait(60)


@contextmanager
def running(folder, name, *arguments, program=(sys.executable, "-m", "tollsplit"), env=None):
    out, err = folder / f"{name}.out", folder / f"{name}.err"
    command = list(map(str, [*program, *arguments]))
    with (
        out.open("w") as stdout,
        err.open("w") as stderr,
        subprocess.Popen(command, stdout=stdout, stderr=stderr, cwd=folder, env=os.environ | (env or {})) as process,
    ):
        try:
            yield Running(process, out, err)
        finally:
            process.kill()
