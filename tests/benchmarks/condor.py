"""A real one-node HTCondor on loopback: an estimate and a forecast, each with a worker that is killed.

Needs the daemons of Debian's package `condor` on the PATH; conda-forge builds only the clients. Run it as an
ordinary user, since HTCondor takes no jobs from root.
"""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import psutil
from cluster_case import case
from harness import SCRATCH
from processes import start, wait_until

PREFIX = Path(shutil.which("condor_master") or ".").resolve().parent.parent
CONFIGURATION = f"""RELEASE_DIR = {PREFIX}
LOCAL_DIR = {SCRATCH}
LOCAL_CONFIG_FILE =
LOCAL_CONFIG_DIR =
SBIN = $(RELEASE_DIR)/sbin
LIBEXEC = $(RELEASE_DIR)/libexec/condor
LOG = $(LOCAL_DIR)/log
SPOOL = $(LOCAL_DIR)/spool
EXECUTE = $(LOCAL_DIR)/execute
LOCK = $(LOCAL_DIR)/log
RUN = $(LOCAL_DIR)/log
DAEMON_LIST = MASTER COLLECTOR NEGOTIATOR SCHEDD STARTD
NETWORK_INTERFACE = 127.0.0.1
BIND_ALL_INTERFACES = false
NETWORK_HOSTNAME = localhost
ENABLE_IPV6 = false
USE_SHARED_PORT = false
CONDOR_HOST = 127.0.0.1
COLLECTOR_HOST = 127.0.0.1:19618
CONDOR_DEVELOPERS = NONE
CONDOR_DEVELOPERS_COLLECTOR = NONE
SEC_DEFAULT_AUTHENTICATION_METHODS = FS
ALLOW_READ = *@localhost/127.0.0.1, 127.0.0.1
ALLOW_WRITE = $(ALLOW_READ)
ALLOW_DAEMON = $(ALLOW_READ)
ALLOW_NEGOTIATOR = $(ALLOW_READ)
ALLOW_ADMINISTRATOR = $(ALLOW_READ)
NUM_CPUS = 4
MEMORY = 16000
BASE_CGROUP =
NEGOTIATOR_INTERVAL = 2
NEGOTIATOR_CYCLE_DELAY = 1
UPDATE_INTERVAL = 2
SCHEDD_INTERVAL = 2
"""
ON_THE_CLUSTER = ("--cluster", "htcondor", "--workers", 2, "--interface", "lo")


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


def rows_of(log):
    return [line.split(",") for line in log.read_text().splitlines()[1:]] if log.exists() else []


def with_a_killed_worker(master, example, log, *arguments, command=()):
    """Run a job, kill one of its workers once some runs are done, and return the names of all that made runs."""
    process = start(example, *ON_THE_CLUSTER, *arguments, command=command)
    wait_until(lambda: len({row[3] for row in rows_of(log)}) > 1 or process.poll() is not None, 300)
    assert process.poll() is None, process.communicate()[1]
    workers = [one for one in master.children(recursive=True) if "distributed.cli.dask_worker" in one.cmdline()]
    workers[0].send_signal(signal.SIGKILL)
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert errors == "", errors
    wait_until(lambda: not output("condor_q", "-af", "ClusterId"))
    return ", ".join(sorted({row[3] for row in rows_of(log)}))


def prepare_forecast(example):
    (example / "at.csv").write_text("name,limit\no1,5\no2,\n")
    shutil.copy(example / "case.bgp", example / "other.bgp")
    example.run("sample", "case", "--count", 40, check=True)
    return "--scenario", "other.bgp", "--at", "at.csv"


def trial(master):
    serial = case("serial", 0)
    serial.invert()
    example = case("cluster", 1)
    workers = with_a_killed_worker(master, example, example / "case.runs.csv")
    assert example.results() == serial.results()
    print(f"an estimate with a killed worker: the serial result, from {workers}; no job is left", flush=True)

    serial.run("forecast", "case", *prepare_forecast(serial), check=True)
    flags = prepare_forecast(example)
    workers = with_a_killed_worker(master, example, example / "case.forecast.runs.csv", *flags, command=["forecast"])
    assert (example / "case.forecast.csv").read_bytes() == (serial / "case.forecast.csv").read_bytes()
    print(f"a forecast with a killed worker: the serial result, from {workers}; no job is left")


if __name__ == "__main__":
    os.environ["CONDOR_CONFIG"] = str(SCRATCH / "condor_config")
    (SCRATCH / "condor_config").write_text(CONFIGURATION)
    for name in "log", "spool", "execute":
        (SCRATCH / name).mkdir()
    daemon = psutil.Popen(["condor_master", "-f"])
    try:
        wait_until(lambda: output("condor_status", "-af", "Name") and output("condor_status", "-schedd", "-af", "Name"))
        trial(daemon)
    finally:
        daemon.terminate()
        daemon.wait()
