import os
import signal
import sys
from pathlib import Path

import pytest

# Humble's pytest is too old for the pythonpath setting.
sys.path[:0] = [str(Path(__file__).parent), str(Path(__file__).parent.parent)]

from psu_registration_ros.settings.optional import keep_blas_on_one_thread  # noqa: E402
from tools.local_ros import keep_dds_local  # noqa: E402

keep_blas_on_one_thread()
keep_dds_local()

# Under nohup or in the background, the processes that tests start would ignore these signals too.
for number in (signal.SIGHUP, signal.SIGINT):
    if signal.getsignal(number) is signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("PSU_DATA")
    if not folder:
        pytest.skip("needs the real data set: make test DATA=folder")
    assert (Path(folder) / "sequences").is_dir(), f"no data set in {folder}"
    return Path(folder)
