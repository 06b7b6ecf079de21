"""Real processes: starting bgapest in the background, killing it, and looking for what is left."""

import csv
import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress

import psutil
import pytest
from support import BGAPEST

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or a shell")


def needs(program):
    """With BGAPEST_TEST_PROGRAMS set, as in CI, a test fails without its program."""
    missing = not (shutil.which(program) or os.environ.get("BGAPEST_TEST_PROGRAMS"))
    return pytest.mark.skipif(missing, reason=f"needs {program}")


def start(example, *arguments, command=(), **keywords):
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | keywords
    return subprocess.Popen([*BGAPEST, *command, "case", *map(str, arguments)], cwd=example.folder, **streams)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
    return result


def processes_in(folder):
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.pid != os.getpid() and process.cwd().startswith(str(folder)):
                found.append(process)
    return found


def run_log(example):
    with suppress(FileNotFoundError), (example / "case.runs.csv").open() as file:
        return list(csv.DictReader(file))
    return []


def counted(example, pause=0.0):
    """Has the model note each start, wherever it runs. Returns a function that counts them."""
    marks = example.folder.parent / f"{example.folder.name}.starts"
    example.before_model = f"open({str(marks)!r}, 'a').write('.'); time.sleep({pause})\n{example.before_model}"
    return lambda: marks.stat().st_size if marks.exists() else 0


def differenced(*examples, iterations=1):
    for example in examples:
        example.settings |= {"deriv_mode": 0, "it_max_phi": iterations}


def run_with_kills(example, starts, moments, arguments):
    """Kill at each (model starts so far, seconds later), then run to the end. Returns the kills that struck."""
    kills = 0
    for count, delay in moments:
        process = start(example, "--resume", *arguments)
        wait_until(lambda count=count, process=process: starts() >= count or process.poll() is not None)
        time.sleep(delay)
        process.kill()
        _, errors = process.communicate()
        assert process.returncode in (0, -signal.SIGKILL), errors
        kills += process.returncode != 0
    done = example.run("case", "--resume", *arguments)
    assert done.returncode == 0, done.stderr
    return kills
