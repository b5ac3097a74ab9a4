import logging
import os

import pytest
import structlog
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _restore_logging():
    """A command that is run in this process logs to its test's stream, which is then closed."""
    yield
    structlog.reset_defaults()
    logging.root.handlers[:] = [each for each in logging.root.handlers if not type(each).__module__.startswith("trigg")]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI every server is installed, so a skip there hides a fault."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report
