import os
import subprocess
import sys

import numpy as np
import pytest
from processes import counted, differenced, posix, processes_in, run_log
from support import PYTHON

from bgapest.core.cores import available_cores
from bgapest.core.errors import InputError, RunError


def once(example, name):
    """Return a Python expression that is true for the first run to ask, in any folder."""
    path = str(example.folder.parent / name)
    return f"(not os.path.exists({path!r}) and not open({path!r}, 'w').close())"


def test_a_run_that_takes_far_longer_than_the_others_is_told_of(example, monkeypatch):
    monkeypatch.setattr("bgapest.model.runner._PATIENCE", 0)
    monkeypatch.setattr("bgapest.model.runner._STRAGGLING", 1)
    example.before_model = f"if p['p1'] != 2 and {once(example, 'slept')}: time.sleep(3)"
    assert example.write().invert().count("If it hangs, stop the job and resume it with --timeout") == 1


def test_any_number_of_workers_gives_the_same_files(example, twin, tmp_path):
    differenced(example, twin, iterations=2)
    example.before_model = f"open({str(tmp_path / 'seen')!r}, 'a').write(repr(os.listdir()) + os.getcwd() + '\\n')"
    example.write().invert(workers=3)
    twin.write().invert()
    assert example.results() == twin.results()
    assert (example / "model.out").read_text() == (twin / "model.out").read_text()
    copies = [line for line in (tmp_path / "seen").read_text().splitlines() if f"{tmp_path / 'work'}.worker" in line]
    assert len(copies) == 24
    assert not any("case.bp" in line or "case.state" in line for line in copies)
    assert {row["worker"] for row in run_log(example)} == {"main", "1", "2", "3"}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["seen", "twin", "work"]


@pytest.mark.parametrize("place", ["../elsewhere", "inside"])
def test_worker_dir(example, place):
    differenced(example)
    example.before_model = f"open({str(example / 'seen')!r}, 'a').write(os.path.dirname(os.getcwd()) + '\\n')"
    assert example.write().run("case", "--workers", "2", "--worker-dir", place).returncode == 0
    assert (example / "seen").read_text().splitlines().count(str((example / place).resolve())) == 12
    assert not list((example / place).iterdir())


@pytest.mark.parametrize("name", ["../model.out", "../work/model.out", pytest.param("link/model.out", marks=posix)])
def test_workers_may_not_share_a_file(example, name):
    example["model_output_files"][0]["ModOutFile"] = name
    if name.startswith("link"):
        (example / "link").symlink_to(example.folder.parent)
    with pytest.raises(InputError, match="would overwrite each other"):
        example.write().invert(workers=2)


@pytest.mark.parametrize("own", [None, "7"])
def test_threads_are_shared_out_unless_the_user_set_them(example, monkeypatch, own):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    if own:
        monkeypatch.setenv("OMP_NUM_THREADS", own)
    else:
        monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    example.before_model = (
        "open('threads', 'w').write(os.environ['OMP_NUM_THREADS'] + os.environ['OPENBLAS_NUM_THREADS'])"
    )
    example.write().invert(workers=2)
    threads = own or str(max(available_cores() // 2, 1))
    assert (example / "threads").read_text() == 2 * threads


FAULTS = {
    "crash": "if p['p5'] > 2.01 and {once}: os.abort()",
    "half a file": "if p['p5'] > 2.01 and {once}: open('model.out', 'w').write('RESULTS\\no1 3.1'); sys.exit()",
    "half a number": "if p['p5'] > 2.01 and {once}:\n"
    "    import atexit; atexit.register(lambda: os.truncate('model.out', os.path.getsize('model.out') - 19))",
    "hang with a child": "if p['p5'] > 2.01 and {once}:\n"
    "    import subprocess; subprocess.Popen(['sleep', '600'], start_new_session=True); time.sleep(600)",
    "one run in five": "import zlib; key = zlib.crc32(repr(p).encode()); mark = '../failed%d' % key\n"
    "if key % 5 == 0 and not os.path.exists(mark): open(mark, 'w'); sys.exit(1)",
}


@posix
@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_changes_nothing(example, twin, tmp_path, fault, workers):
    differenced(example, twin)
    example.before_model = FAULTS[fault].replace("{once}", once(example, "mark"))
    notices = example.write().invert(workers=workers, retries=2, timeout=3)
    twin.write().invert()
    assert example.results() == twin.results()
    assert any(row["result"].startswith("failed") for row in run_log(example))
    kept = example / notices.split("are kept in ")[1].split()[0]
    assert {"model.in", "screen-output.txt"} <= {path.name for path in kept.iterdir()}
    assert not processes_in(tmp_path)


def test_a_failed_derivative_is_tried_the_other_way(example):
    differenced(example)
    example.before_model = "if 2.01 < p['p5'] < 2.03: sys.exit(1)"
    example.write().invert()
    np.testing.assert_allclose(example.values()[0], example.closed_form()[0], atol=2e-6)


def test_a_doomed_jacobian_stops_at_once_and_resumes(example, twin):
    differenced(example, twin)
    example.before_model = "if p['p5'] != 2 and os.path.exists('broken'): sys.exit(1)"
    starts = counted(example)
    (example / "broken").touch()
    with pytest.raises(RunError, match="parameter p5 cannot be differenced"):
        example.write().invert(retries=1)
    assert starts() == 1 + 4 + 2 * 2
    (example / "broken").unlink()
    example.invert(resume=True)
    twin.write().invert()
    assert example.results() == twin.results()
    assert starts() == 9 + 8 + 1


@pytest.mark.parametrize("retries", [0, 1])
def test_the_adjoint_follows_a_model_run_at_its_values(example, twin, retries):
    """Its first attempt fails after using up the model's files; a retry or a resume comes next."""
    example.before_model = (
        "if not sys.argv[1:]: open('heads', 'w').write(repr(p))\n"
        "else:\n"
        "    assert open('heads').read() == repr(p); os.remove('heads')\n"
        f"    if p['p1'] != 2 and {once(example, 'mark')}: sys.exit(1)"
    )
    example.write()
    if not retries:
        with pytest.raises(RunError, match="DerivCommand"):
            example.invert()
    example.invert(resume=True, retries=retries, workers=2)
    twin.write().invert()
    assert example.results() == twin.results()


@posix
@pytest.mark.parametrize("room", [1500, 2400, 2700])
def test_a_full_disk_is_a_resumable_error(tmp_path, room):
    import resource

    from support import Example

    example = Example(tmp_path / "work", rows=2, columns=3, count=60)
    twin = Example(tmp_path / "twin", rows=2, columns=3, count=60)
    differenced(example, twin)
    for case in example, twin:
        case["model_command_lines"]["Command"] = f'"{PYTHON} model.py"'
    twin.write().invert()

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room * 2, room * 2))

    done = example.write().run(env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}, preexec_fn=limit_file_size)
    assert done.returncode == 1
    assert "free some space" in done.stderr
    assert "--resume" in done.stderr
    assert not processes_in(tmp_path)
    example.invert(resume=True)
    assert example.results() == twin.results()


def test_deriv_mode_4_points_to_a_cluster(example):
    example.settings |= {"deriv_mode": 4, "it_max_phi": 1}
    assert "--cluster" in example.write().invert()


def test_a_missing_extra_gives_its_install_command(example):
    code = "import sys; sys.modules['distributed'] = None; from bgapest.cli import main; main()"
    command = [sys.executable, "-c", code, "case", "--cluster", "slurm"]
    done = subprocess.run(command, cwd=example.write().folder, capture_output=True, text=True)
    assert done.returncode == 2
    assert "pip install 'bgapest[cluster]'" in done.stderr
