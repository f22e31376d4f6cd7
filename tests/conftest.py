import os
import shutil
import tempfile

import hypothesis
import pytest

hypothesis.settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("repeatable")


def pytest_runtest_setup(item):
    if item.get_closest_marker("lab") and os.geteuid() != 0:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("namespace tests need root")


@pytest.fixture(scope="session", autouse=True)
def state_dir():
    """The tests' labs live apart from any that the user has running. The path is short, for the sockets."""
    parent = tempfile.mkdtemp(prefix="emu")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ANTROUTER_STATE_DIR", f"{parent}/labs")
        yield
    shutil.rmtree(parent)


@pytest.fixture
def no_labs():
    """For tests that start labs through the command line."""
    from tests.support import emu

    yield
    emu("down", "--all")
