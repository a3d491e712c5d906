"""Real programs, started by the tests and ended by them."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from . import tiers

# Seconds to wait for anything. This only guards against a hang, so it is enough for a slow machine to compile the
# kernels meanwhile.
PATIENCE = int(os.environ.get("STORMDEPTH_TEST_PATIENCE", 600))
ROOT = Path(__file__).parents[2]
STORMDEPTH = str(Path(sys.executable).with_name("stormdepth"))
_ports = iter(range(10_000 + os.getpid() % 41 * 500, 32_000))


def launcher(prelude):
    """The command, after some lines of Python."""
    return sys.executable, "-c", f"{prelude}\nfrom stormdepth.monitor import cli; cli.main()"


def need(program, package):
    """Return the path of a program that is not part of the project, or skip the test."""
    tiers.require("services", program)
    return shutil.which(program) or pytest.skip(f"{program} is missing: install the package {package}")


def free_port():
    """From a range of this test process's own, below those that the kernel hands out."""
    for port in _ports:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no port is left")


def until(condition, what, seconds=PATIENCE):
    """Wait for a condition, and return its value."""
    deadline = time.monotonic() + seconds
    pause = 0.01
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what() if callable(what) else what}"
        time.sleep(pause)
        pause = min(1.5 * pause, 0.15)  # each look takes processor time from the program that is waited for
    return value


def get(url):
    """The status and the text. The status is 0 if nothing answers."""
    try:
        with urllib.request.urlopen(url, timeout=PATIENCE) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return 0, ""


def ask(port, path, **query):
    """The result of a query to Prometheus. It is empty until that has started."""
    status, text = get(f"http://127.0.0.1:{port}/api/v1/{path}?{urllib.parse.urlencode(query)}")
    assert status in (0, 200, 503), text
    return json.loads(text)["data"]["result"] if status == 200 else []


def run(*command, code=0, **more):
    """Run a program to its end, and check its exit code."""
    tiers.require("process", command[0])
    done = subprocess.run(list(map(str, command)), capture_output=True, encoding="utf-8", timeout=PATIENCE, **more)
    assert done.returncode == code, done.stderr or done.stdout
    return done


def cli(*arguments, code=0, **more):
    done = run(STORMDEPTH, *arguments, code=code, **more)
    assert "Traceback" not in done.stderr
    return done


def results(*arguments, **more):
    return [json.loads(line) for line in cli(*arguments, "--format", "jsonl", **more).stdout.split("\n") if line]


class Program:
    def __init__(self, command, stem, **more):
        tiers.require("process", command[0])
        self._out, self._err, self.url = stem.with_suffix(".out"), stem.with_suffix(".err"), None
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(list(map(str, command)), **{"stdout": out, "stderr": err} | more)

    @property
    def out(self):
        return self._out.read_text()

    @property
    def log(self):
        return self._err.read_text()

    def printed(self):
        return [json.loads(line) for line in self.out.split("\n")[:-1]]

    def status(self, path):
        return get(self.url + path)[0]

    def ready(self):
        until(lambda: self.process.poll() is not None or self.status("/-/ready") == 200, lambda: f"ready\n{self.log}")
        assert self.process.poll() is None, self.log
        return self

    def metric(self, name, **labels):
        """The sum over the series that have these labels, or None if there is none."""
        assert self.process.poll() is None, f"it has ended with the code {self.process.returncode}\n{self.log}"
        lines = get(self.url + "/metrics")[1].splitlines(keepends=True)
        wanted = "".join(line for line in lines if line.startswith(f"stormdepth_{name}"))  # the parser is slow
        families = text_string_to_metric_families(wanted)
        samples = [sample for family in families for sample in family.samples if sample.name == f"stormdepth_{name}"]
        values = [sample.value for sample in samples if labels.items() <= sample.labels.items()]
        return sum(values) if values else None

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self, seconds=PATIENCE):
        self.process.terminate()
        assert self.process.wait(seconds) == 0, self.log
        assert "Traceback" not in self.log


class Programs:
    def __init__(self, folder, quiet=False):
        self.folder, self._quiet, self._started = folder, quiet, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for program in self._started:
            program.kill()
            if not self._quiet:  # pytest shows it if the test has failed
                print(program.log[-1500:])

    def start(self, *command, **more):
        self._started.append(Program(command, self.folder / f"program-{len(self._started)}", **more))
        return self._started[-1]

    def daemon(self, *arguments, command="run", launcher=(STORMDEPTH,), port=None, **more):
        address = f"127.0.0.1:{port or free_port()}"
        program = self.start(*launcher, command, "--listen", address, *arguments, **more)
        program.url = f"http://{address}"
        return program
