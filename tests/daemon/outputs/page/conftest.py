import pytest
from playwright.sync_api import expect, sync_playwright

from tests.daemon.outputs.page.made_up import MadeUpDaemon
from tests.support.processes import installed


@pytest.fixture(scope="package")
def browser():
    """Not for the whole run: its event loop would be in the way of async tests."""
    chromium = installed("chromium")
    expect.set_options(timeout=40_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--disable-gpu", "--disable-quic"]
        )


@pytest.fixture
def page(browser):
    """Any uncaught error, and anything that the security policy had to stop, fails the test."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.set_default_timeout(40_000)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    yield page
    page.close()
    assert faults == []


@pytest.fixture
def made_up():
    with MadeUpDaemon() as made_up:
        yield made_up
