import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests run side by side
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # thousands of processes would each compile the project

import pytest
from hypothesis import settings
from support import Example

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# The tests that need MODFLOW, and those that run whole examples, long chains or clusters.
SLOW = (
    "tests/forecast/test_maps.py",
    "tests/forecast/test_modflow_scenarios.py",
    "tests/jobs/test_sample_command.py",
    "tests/model/test_cluster.py",
    "tests/modflow/",
    "tests/sampling/test_random_walks.py",
    "tests/test_docs.py::test_the_modflow_tutorial",
    "tests/test_docs.py::test_the_tutorial_",
    "tests/test_examples.py::test_channels",
    "tests/test_examples.py::test_source_history",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def example(tmp_path):
    """This is a small linear case, which the test may change before it writes it."""
    return Example(tmp_path / "work")


@pytest.fixture
def twin(tmp_path):
    """This is the same case as `example` in another folder, to compare with."""
    return Example(tmp_path / "twin")
