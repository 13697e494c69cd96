"""A wheel and a git URL, each installed into an empty environment. This needs a package index.

The wheel gets the lowest versions that pyproject.toml allows, and the git URL gets the newest.
"""

import re
import subprocess
import sys
import zipfile
from pathlib import Path
from urllib.parse import urljoin

import pytest
from uv import find_uv_bin

from tests.support.daemon import connected
from tests.support.polling import wait_for
from tests.support.processes import Server, free_port, installed
from tests.support.reports import link, report, reporting
from tests.support.web import fetch

CHECKOUT = Path(__file__).parents[1]
PACKAGES = "daemon", "estimator", "queueing"
# In HTML, in JavaScript modules and in CSS.
REFERENCE = re.compile(r"""(?:\b(?:src|href)="|^import [^;]*?"|\burl\("?)([^")#]+)""", re.M)

# A first download can be slow.
pytestmark = pytest.mark.timeout(900)


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def git(*arguments):
    if not (CHECKOUT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return run(installed("git"), "-C", CHECKOUT, *arguments)


@pytest.fixture(autouse=True)
def _away_from_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(find_uv_bin(), "build", "--wheel", "--python", sys.executable, "-o", folder, CHECKOUT)
    [file] = folder.glob("*.whl")
    return file


def test_the_wheel_holds_the_three_packages_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    listed = git("ls-files", "--cached", "--others", "--exclude-standard", *PACKAGES).splitlines()
    assert held == {name for name in listed if (CHECKOUT / name).exists()}
    assert {"estimator/py.typed", "queueing/py.typed"} <= held


@pytest.mark.parametrize("versions", ["lowest", "newest"])
def test_an_install_runs_the_daemon_the_page_and_the_demo(tmp_path, request, versions):
    if versions == "lowest":
        url = request.getfixturevalue("wheel").as_uri()
    else:
        url = f"git+{CHECKOUT.as_uri()}@{git('rev-parse', 'HEAD').strip()}"
    environment = tmp_path / "environment"
    program = environment / "bin" / "linkdelay"
    run(find_uv_bin(), "venv", "--python", sys.executable, environment)

    def install(*extras):
        command = find_uv_bin(), "pip", "install", "--python", environment / "bin" / "python"
        if versions == "lowest":
            # On a later Python, this takes the lowest version that was built for it.
            lowest = "--resolution", "lowest-direct", "--only-binary", ":all:"
            chosen = (f"--extra={each}" for each in extras)
            run(*command, *lowest, "-r", CHECKOUT / "pyproject.toml", *chosen)
        run(*command, f"linkdelay[{','.join(extras)}] @ {url}")

    # The extras come second, so that they cannot supply or upgrade what the daemon asks for.
    install()
    check_commands(program)
    check_daemon(tmp_path, program)
    install("demo", "plot")
    check_demo(tmp_path, program)
    run(program, "replay", CHECKOUT / "examples/tcp-bottleneck.jsonl.gz", "--plot", "link.svg")
    assert "r1-r2" in (tmp_path / "link.svg").read_text()


def check_commands(program):
    # Listing the commands imports each of them.
    assert "restore-costs" in run(program, "--help")
    assert "[agent]" in run(program, "init", "-")


def check_daemon(folder, program):
    with (
        connected(folder, program=[program]) as (_, daemon, client),
        reporting(client, lambda: report("a", link(queue=3))),
    ):
        # Three packets and one more, of 10 ms each.
        delay = wait_for(lambda: daemon.metric("linkdelay_link_delay_seconds"), "the link")
        assert delay == pytest.approx(0.04)
        assets = page_and_assets(f"{daemon.url}/")
        assert {Path(each).suffix for each in assets} >= {".css", ".js", ".svg"}
        assert sum(each.endswith(".js") for each in assets) > 1
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.log


def page_and_assets(page):
    found = [page]
    for url in found:
        assert url.startswith(page), "the page must load nothing from outside"
        answer = fetch(url)
        assert (answer.status, bool(answer.text)) == (200, True), url
        found += {urljoin(url, each) for each in REFERENCE.findall(answer.text)} - set(found)
    return found


def check_demo(folder, program):
    port = free_port()
    command = program, "demo", "--listen", f"127.0.0.1:{port}"
    with Server(command, port, folder / "demo.log") as demo:

        def modelled():
            links = fetch(f"http://127.0.0.1:{port}/v1/links").json["links"]
            return any(each["queue_packets"]["p99"] for each in links)

        wait_for(modelled, "a solved queue", seconds=90)
        assert "<title>linkdelay" in fetch(f"http://127.0.0.1:{port}/").text
        assert demo.stop() == 0
        assert "Traceback" not in demo.log
