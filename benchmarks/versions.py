"""Time a call in this version of isnipy or in an earlier one, each in a process of its own.

Run as a script, this file is that process: it reads calls from its input and answers each.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from measure import peak_megabytes

import isnipy

ROOT = Path(__file__).resolve().parent.parent

Timer = Callable[[str, pd.DataFrame, dict], tuple[float, float]]
"""From a function's name, its data and its arguments to CPU seconds and peak megabytes."""


@contextmanager
def unpacked(revision: str) -> Iterator[Path]:
    """A temporary folder that holds a git revision of the project."""
    archive = subprocess.run(["git", "archive", revision], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        raise SystemExit(f"git could not unpack {revision}.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


@contextmanager
def timer(folder: Path = ROOT) -> Iterator[Timer]:
    """Times calls and their printed summaries, in a new process with the isnipy in `folder`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = os.environ | {"PYTHONPATH": str(folder)}
    with subprocess.Popen([sys.executable, __file__], env=environment, **pipes) as process:
        if not Path(pickle.load(process.stdout)).resolve().is_relative_to(folder.resolve()):
            raise SystemExit(f"Another installation of isnipy hides the one in {folder}.")

        def timed(function: str, data: pd.DataFrame, arguments: dict) -> tuple[float, float]:
            pickle.dump((function, data, arguments), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)

        yield timed


def serve() -> None:
    def answer(value: object) -> None:
        pickle.dump(value, sys.stdout.buffer)
        sys.stdout.buffer.flush()

    warnings.simplefilter("ignore", isnipy.IsnipyWarning)
    answer(isnipy.__file__)
    while sys.stdin.buffer.peek(1):
        function, data, arguments = pickle.load(sys.stdin.buffer)
        start = time.process_time()
        str(getattr(isnipy, function)(data=data, **arguments).summary())
        answer((time.process_time() - start, peak_megabytes()))


if __name__ == "__main__":
    serve()
