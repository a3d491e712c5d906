import os
import shutil
import zlib
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import tiers
from support.kafka import Broker
from support.processes import PATIENCE, Programs, need

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


# Daemons live for seconds here, which does not repay BLAS's threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

NO_DATA = "the real data files are absent: set STORMDEPTH_TEST_DATA to their folder; see CONTRIBUTING.md"

# These files start first, so that no core is left idle while the last of them runs.
SLOWEST_FILES = ("test_kills.py", "test_package.py", "test_real_storms.py", "test_kafka.py", "test_end_to_end.py")


def pytest_addoption(parser):
    parser.addoption(
        "--long", action="store_true", help="run the tests that are marked long, and others at full length"
    )


@pytest.hookimpl(tryfirst=True)  # before `-m` selects by these marks
def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("long")])
        items[:] = [item for item in items if not item.get_closest_marker("long")]
    items.sort(key=lambda item: item.path.name not in SLOWEST_FILES)
    for item in items:
        tier = tiers.tier_of(item)
        if not item.get_closest_marker(tier):
            item.add_marker(tier)


@pytest.hookimpl(tryfirst=True)  # before the test's fixtures are set up
def pytest_runtest_setup(item):
    tiers.running = tiers.tier_of(item)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Make a skip fail in CI, unless its cause is the real data, which a clone does not have."""
    report = yield
    if report.skipped and os.environ.get("CI") and NO_DATA not in report.longrepr[2]:
        report.outcome, report.longrepr = "failed", f"A skip is a failure in CI. {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def long(request):
    return request.config.getoption("--long")


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("STORMDEPTH_TEST_DATA"):
        pytest.skip(NO_DATA)
    folder = Path(os.environ["STORMDEPTH_TEST_DATA"]).resolve()
    assert folder.is_dir(), f"STORMDEPTH_TEST_DATA names {folder}, which is not a folder"
    return folder


@pytest.fixture(scope="session")
def atlantic(data):
    return data / "hurdat2/atlantic-1851-2024.txt"


@pytest.fixture(scope="session")
def recent_atlantic(atlantic, tmp_path_factory):
    """The Atlantic from 1995 on, which fills the default window and loads in a third of the time."""
    text = atlantic.read_text()
    file = tmp_path_factory.mktemp("history") / "atlantic.txt"
    file.write_text(text[text.index("AL011995") :])
    return file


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
    """Return a topic name that no other test uses, even a test of the same name in another file."""
    name = "".join(letter if letter.isalnum() else "-" for letter in request.node.name)[5:90]
    return f"{name}-{zlib.crc32(request.node.nodeid.encode()):08x}"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * PATIENCE)
    chromium = shutil.which("chromium-browser") or need("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"], timeout=1000 * PATIENCE)


@pytest.fixture
def page(browser):
    page, troubles = browser.new_page(), []
    page.set_default_timeout(1000 * PATIENCE)
    page.on("pageerror", troubles.append)
    page.on(
        "request",
        lambda request: request.url.startswith(("http://127.0.0.1:", "file:", "data:")) or troubles.append(request.url),
    )
    yield page
    page.close()
    assert not troubles
