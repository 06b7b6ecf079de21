"""Real Dask clusters on loopback, with TLS."""

import json
import os
import re
import subprocess
import sys
import urllib.error
import urllib.request

import psutil
import pytest
from processes import differenced, posix, processes_in, run_log, start, wait_until
from support import PYTHON

from bgapest.model.tasks import ClusterOptions

distributed = pytest.importorskip("distributed")
pytestmark = posix

# Kills the worker that runs it, once.
KILLER = """if p['p5'] > 2.01 and not os.path.exists({mark!r}):
    open({mark!r}, 'w'); pid = os.getpid()
    while b'dask_worker' not in open(f'/proc/{{pid}}/cmdline', 'rb').read():
        pid = int(open(f'/proc/{{pid}}/stat').read().rsplit(')')[-1].split()[1])
    os.kill(pid, 9); time.sleep(600)
"""


def prepared(example, twin, tmp_path):
    """The model's script lies outside its folder, so it has to be shipped."""
    differenced(example, twin)
    example.before_model = KILLER.format(mark=str(tmp_path / "killed"))
    for case in example, twin:
        case["model_command_lines"]["Command"] = f'"{PYTHON} ../model.py"'
    (twin.write() / "model.py").rename(tmp_path / "model.py")
    twin.invert()
    (example.write() / "model.py").rename(tmp_path / "model.py")


def assert_undisturbed(example, twin, tmp_path):
    assert (tmp_path / "killed").exists()
    assert example.results() == twin.results()
    assert (example / "model.out").read_text() == (twin / "model.out").read_text()


@pytest.fixture
def running_cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    made = distributed.Security.temporary()
    (folder / "cert").write_text(made.tls_ca_file)
    (folder / "key").write_text(made.tls_worker_key)
    common = ["--scheduler-file", "scheduler.json", "--host", "127.0.0.1", "--protocol", "tls", "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0", "--tls-ca-file", "cert", "--tls-cert", "cert", "--tls-key", "key"]
    roles = [["distributed.cli.dask_scheduler", "--port", "0"]]
    roles += [["distributed.cli.dask_worker", "--nthreads", "2", "--no-nanny", "--local-directory", "."]] * 2
    processes = [
        subprocess.Popen([sys.executable, "-m", *role, *common], cwd=folder, stderr=subprocess.DEVNULL)
        for role in roles
    ]
    wait_until((folder / "scheduler.json").exists)
    yield folder
    for process in processes:
        process.kill()
        process.wait()


def keys(ca, folder):
    names = {"CA_FILE": ca / "cert", "CLIENT__CERT": folder / "cert", "CLIENT__KEY": folder / "key"}
    settings = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": str(path) for name, path in names.items()}
    return os.environ | settings | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_joining_a_cluster_needs_the_key_and_survives_a_worker(example, twin, tmp_path, running_cluster):
    prepared(example, twin, tmp_path)
    file = running_cluster / "scheduler.json"
    other = distributed.Security.temporary()
    (tmp_path / "cert").write_text(other.tls_ca_file)
    (tmp_path / "key").write_text(other.tls_client_key)
    address = json.loads(file.read_text())["address"]
    refused = example.run("case", "--scheduler", address, env=keys(running_cluster, tmp_path))
    assert refused.returncode == 1
    assert run_log(example) == []
    assert "cannot join" in refused.stderr

    done = example.run("case", "--scheduler", file, "--ship", "../model.py", env=keys(running_cluster, running_cluster))
    assert done.returncode == 0, done.stderr
    assert_undisturbed(example, twin, tmp_path)
    assert not any("model.py" in process.cmdline()[-1] for process in processes_in(running_cluster))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_our_own_cluster_replaces_a_lost_job_and_serves_no_page(example, twin, tmp_path):
    """Two scripts stand in for Slurm's commands. tests/benchmarks/slurm.py uses the real ones."""
    prepared(example, twin, tmp_path)
    for name, text in (
        ("sbatch", 'cp "$1" ../job$$; bash ../job$$ >/dev/null 2>&1 & echo $!'),
        # As Slurm does, it kills a job that outlasts the request to stop.
        ("scancel", 'pkill -P "$1"; cd /; (sleep 10; pkill -KILL -P "$1") >/dev/null 2>&1 &'),
    ):
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    process = start(example, "--cluster", "slurm", "--interface", "lo", "--ship", "../model.py", env=environment)
    wait_until(lambda: list(tmp_path.glob("job*")))
    job_script = wait_until(next(tmp_path.glob("job*")).read_text)
    port = int(re.search(r"tls://127.0.0.1:(\d+)", job_script)[1])
    listening = [one.laddr for one in psutil.Process(process.pid).net_connections() if one.status == "LISTEN"]
    assert {address.ip for address in listening} == {"127.0.0.1"}
    (web,) = [address.port for address in listening if address.port != port]
    with pytest.raises(urllib.error.HTTPError, match="404"):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{web}/health")
    errors = process.communicate()[1]
    assert process.returncode == 0
    assert errors == ""
    assert_undisturbed(example, twin, tmp_path)
    assert {row["worker"] for row in run_log(example)} == {"worker-1", "worker-2"}
    assert not list(example.folder.rglob("*.pem"))
    wait_until(lambda: not processes_in(tmp_path))


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH -p long", "#SBATCH --cpus-per-task=4", "#SBATCH --mem=8G", "#SBATCH -t 12:00"]),
        ("pbs", ["#PBS -q long", "ncpus=4:mem=8192MB", "walltime=12:00"]),
        ("sge", ["#$ -q long", "-l mem_free=8192M", "#$ -S /bin/sh", "#$ -V", "h_rt=12:00"]),
        ("lsf", ["#BSUB -q long", "#BSUB -n 4", "#BSUB -M ", "#BSUB -W 12:00"]),
        ("htcondor", ["MY.DaskWorkerCores = 4", f"MY.DaskWorkerMemory = {8 * 2**30}"]),
    ],
)
def test_job_scripts(tmp_path, kind, lines):
    import dask.config

    from bgapest.model.cluster.batch_jobs import BatchJobs

    options = ClusterOptions(kind, queue="long", cores=4, memory="8GiB", walltime="12:00")
    with dask.config.set({"jobqueue.lsf.use-stdin": True, "jobqueue.lsf.lsf-units": "mb"}):
        script = BatchJobs(options, 1, tmp_path / "a folder").job("worker-1").job_script()
    for text in [*lines, "--nthreads 1", "--no-dashboard", "--protocol tls", "--tls-key", "--memory-limit 0"]:
        assert text in script
    assert "PRIVATE KEY" not in script


@pytest.mark.skipif(os.name != "posix", reason="the stand-ins for the batch system are shell scripts")
@pytest.mark.parametrize(
    ("kind", "tools", "message"),
    [
        ("lsf", {"bsub": "echo 'Bad queue. Job not submitted.' >&2; exit 255"}, "Bad queue"),
        ("slurm", {"sbatch": "echo 7", "squeue": "true"}, "job 7 ended before its worker connected. It left no log"),
        ("sge", {"qsub": "echo 7", "qstat": "echo 'error reason    1: cannot chdir'"}, "cannot start: cannot chdir"),
        ("htcondor", {"condor_submit": "echo submitted to cluster 7", "condor_q": "echo 7.0 5 no disk"}, "no disk"),
    ],
)
def test_a_job_that_never_starts_ends_with_its_cause(tmp_path, monkeypatch, kind, tools, message):
    from bgapest.core.errors import RunError
    from bgapest.model.cluster import batch_jobs

    for name, text in (dict.fromkeys(["scancel", "qdel", "condor_rm"], "true") | tools).items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(batch_jobs, "_FIRST_QUERY", 0)
    jobs = batch_jobs.BatchJobs(ClusterOptions(kind), 1, tmp_path / "cluster")
    with pytest.raises(RunError, match=message):
        wait_until(lambda: jobs.maintain(()), 30)


@pytest.mark.parametrize(("kind", "spelled"), [("lsf", "36:31"), ("sge", "36:30:10"), ("slurm", "1-12:30:10")])
def test_a_walltime_is_spelled_for_its_batch_system(kind, spelled):
    from bgapest.model.cluster.schedulers import walltime_for

    assert walltime_for(kind, "1-12:30:10") == spelled
