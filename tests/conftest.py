import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright
from support.kafka import Broker
from support.processes import Programs, need

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


# Daemons live for seconds here, which does not repay BLAS's threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the tests in tests/endurance at full length")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"A skip is a failure in CI. {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def long(request):
    return request.config.getoption("--long")


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("STORMDEPTH_TEST_DATA"):
        pytest.skip("set STORMDEPTH_TEST_DATA to the folder of real files; see docs/development.md")
    return Path(os.environ["STORMDEPTH_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def atlantic(data):
    return data / "hurdat2/atlantic-1851-2024.txt"


@pytest.fixture
def programs(tmp_path, long):
    with Programs(tmp_path, quiet=long) as started:
        yield started


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    with Programs(tmp_path_factory.mktemp("kafka")) as started:
        yield Broker(started, "group.max.session.timeout.ms=600000").start().wait()


@pytest.fixture
def topic(request):
    return "".join(letter if letter.isalnum() else "-" for letter in request.node.name)[5:100]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium-browser") or need("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])


@pytest.fixture
def page(browser):
    page, troubles = browser.new_page(), []
    page.on("pageerror", troubles.append)
    page.on(
        "request",
        lambda request: request.url.startswith(("http://127.0.0.1:", "file:", "data:")) or troubles.append(request.url),
    )
    yield page
    page.close()
    assert not troubles
