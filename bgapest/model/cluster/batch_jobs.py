"""Keeps a number of Dask workers alive as batch jobs, behind a scheduler that speaks only TLS."""

import asyncio
import itertools
import os
import re
import shlex
import socket
import sys
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.config
from dask_jobqueue import htcondor, lsf, pbs, sge, slurm
from distributed import Scheduler, Security, SpecCluster

from bgapest.core.errors import InputError, RunError
from bgapest.model.tasks import ClusterOptions
from bgapest.text.encoding import decode

JOBS = {
    "slurm": slurm.SLURMJob,
    "pbs": pbs.PBSJob,
    "sge": sge.SGEJob,
    "lsf": lsf.LSFJob,
    "htcondor": htcondor.HTCondorJob,
}
_CONNECT_WITHIN = 180.0  # seconds from a job's start
_FAILED_STARTS = 3  # in a row, per worker, before giving up
_SUBMIT_PAUSE = 30.0


@dataclass
class _Job:
    handle: Any
    started: float | None = None
    connected: bool = False


class BatchJobs:
    """`folder` takes the jobs' logs and, unless Dask's configuration names others, the keys."""

    def __init__(self, options: ClusterOptions, count: int, folder: Path) -> None:
        self.options, self.count, self.folder = options, count, folder
        self.cores: int = options.cores or self._configured("cores") or 1
        self._jobs: dict[str, _Job] = {}
        self._numbers, self._failed_starts, self._next_submission = itertools.count(1), 0, 0.0
        self._scheduler: Any = None
        self._keys: list[Path] = []
        self.address = "tls://scheduler"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for old in [*folder.glob("worker-*.log"), *folder.glob("*.pem")]:
            old.unlink()
        self.security = self._security()

    def start(self) -> None:
        self.job("check")  # bad resources are refused before anything listens
        options = dict(self._configured("scheduler-options") or {})
        if interface := self.options.interface or self._configured("interface"):
            options.setdefault("interface", interface)
        elif "interface" not in options:
            options.setdefault("host", socket.gethostname())  # or Dask would look for a route to the internet
        options |= {
            "protocol": "tls://",
            "security": self.security,
            "dashboard": False,
            "dashboard_address": "127.0.0.1:0",
        }
        options.setdefault("port", 0)
        with dask.config.set({"distributed.scheduler.http.routes": []}):
            self._scheduler = SpecCluster(scheduler={"cls": Scheduler, "options": options}, security=self.security)
        self.address = self._scheduler.scheduler.contact_address or self._scheduler.scheduler_address

    @property
    def local_address(self) -> str:
        return self._scheduler.scheduler_address

    def job(self, name: str) -> Any:
        """dask-jobqueue quotes nothing, so paths go in ready quoted."""
        options, tls = self.options, self.security.get_tls_config_for_role("worker")
        arguments = [*(self._configured("worker-extra-args") or ()), "--nthreads", "1"]
        arguments += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        for key in "ca_file", "cert", "key":
            arguments += [f"--tls-{key.replace('_', '-')}", shlex.quote(tls[key])] if tls[key] else []
        folder, log = shlex.quote(str(self.folder)), shlex.quote(str(self._log(name)))
        prologue = [
            *(self._configured("job-script-prologue") or ()),
            "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'",
        ]
        prologue.append(f"if [ -d {folder} ]; then exec >>{log} 2>&1; fi")
        memory = options.memory or self._configured("memory") or "2GB"
        keywords: dict[str, Any] = {"queue": options.queue, "walltime": options.walltime}
        if options.kind == "htcondor":
            keywords = {"disk": self._configured("disk") or "5GB"}
        elif options.kind == "sge":  # its job class leaves the resources to the site's own syntax
            keywords["resource_spec"] = self._configured("resource-spec") or (options.memory and _sge_memory(memory))
        if not self._configured("log-directory") and re.fullmatch(r"[\w./-]+", str(self.folder)):
            keywords["log_directory"] = str(self.folder)
        try:
            return JOBS[options.kind](
                self.address, name=name, cores=self.cores, memory=memory, processes=1, nanny=False, protocol="tls",
                interface=options.interface, python=self._configured("python") or shlex.quote(sys.executable),
                worker_extra_args=arguments, job_script_prologue=prologue, **keywords,
            )  # fmt: skip
        except (ValueError, TypeError) as error:
            raise InputError(f"--cluster {options.kind}: the job cannot be described: {error}") from None

    def maintain(self, connected: Collection[str]) -> None:
        """Replace the jobs whose workers are gone, or never came. `connected` holds the workers' names."""
        for name, job in list(self._jobs.items()):
            if name in connected:
                job.connected, self._failed_starts = True, 0
                continue
            if job.started is None and self._log(name).exists():
                job.started = time.monotonic()
            if job.connected or (job.started and time.monotonic() - job.started > _CONNECT_WITHIN):
                self._cancel(name)
                if not job.connected:
                    log = decode(self._log(name).read_bytes()[-1500:])
                    self._count_failure(
                        f"worker jobs start, but do not reach {self.address}. {self._log(name)} ends:\n{log}"
                    )
        if len(self._jobs) < self.count and time.monotonic() >= self._next_submission:
            self._submit()

    def close(self) -> None:
        for name in list(self._jobs):
            self._cancel(name)
        if self._scheduler:
            with suppress(Exception):
                self._scheduler.close(timeout=10)
        for path in self._keys:
            path.unlink(missing_ok=True)

    @property
    def complete(self) -> bool:
        return len(self._jobs) == self.count or time.monotonic() < self._next_submission

    def _submit(self) -> None:
        number = next(self._numbers)
        name = f"worker-{number}"
        handle = self.job(name)
        try:
            asyncio.run(handle.start())
        except (RuntimeError, ValueError, OSError) as error:
            problem = (
                f"--cluster {self.options.kind}: cannot submit a job with {handle.submit_command.strip()}: {error}"
            )
            if number == 1:
                raise RunError(problem) from None
            # A busy controller or a limit on jobs passes, and the other workers carry on meanwhile.
            self._next_submission = time.monotonic() + _SUBMIT_PAUSE
            if not self._jobs:
                self._count_failure(problem)
            return
        self._jobs[name] = _Job(handle)

    def _count_failure(self, problem: str) -> None:
        self._failed_starts += 1
        if self._failed_starts >= _FAILED_STARTS * self.count and not any(job.connected for job in self._jobs.values()):
            raise RunError(problem)

    def _cancel(self, name: str) -> None:
        with suppress(OSError):
            asyncio.run(self._jobs.pop(name).handle.close())

    def _log(self, name: str) -> Path:
        return self.folder / f"{name}.log"

    def _configured(self, key: str) -> Any:
        return dask.config.get(f"jobqueue.{self.options.kind}.{key}", None)

    def _security(self) -> Security:
        if dask.config.get("distributed.comm.tls.ca-file", None):
            return Security(require_encryption=True)
        made, shared = Security.temporary(), self._configured("shared-temp-directory")
        folder = Path(os.path.expandvars(shared)).expanduser() if shared else self.folder
        for kind, text in ("cert", made.tls_worker_cert), ("key", made.tls_worker_key):
            self._keys.append(folder / f"bgapest-{os.urandom(6).hex()}-{kind}.pem")
            with os.fdopen(os.open(self._keys[-1], os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(text)
        cert, key = map(str, self._keys)
        roles = {
            f"tls_{role}_{kind}": path
            for role in ("client", "scheduler", "worker")
            for kind, path in (("cert", cert), ("key", key))
        }
        return Security(require_encryption=True, tls_ca_file=cert, **roles)


def _sge_memory(memory: str) -> str:
    from dask.utils import parse_bytes

    return f"m_mem_free={-(-parse_bytes(memory) // 2**20)}M"
