"""The package as users get it, and the examples that the docs give them."""

import doctest
import importlib
import re
import shutil
import site
import subprocess
import sys
import zipfile

import pytest
from support.processes import ROOT, need

from stormdepth.monitor.cli import cli

DOCS = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def run(*command, **more):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **more)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_demo_works_from_a_wheel_outside_the_checkout(tmp_path):
    """The wheel is built from a source archive of the tracked files. Only the dependencies are borrowed."""
    for name in run(
        need("git", "git"), "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT
    ).splitlines():
        if (ROOT / name).exists():
            (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, tmp_path / "source" / name)
    run(sys.executable, "-m", "build", "--outdir", tmp_path, tmp_path / "source")
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {"stormdepth/core/py.typed", "stormdepth/monitor/py.typed"} <= set(archive.namelist())
        assert archive.getinfo("stormdepth/monitor/demo-storms.csv.gz").file_size < 1e6
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    run(sys.executable, "-m", "pip", "--python", tmp_path / "venv/bin/python", "install", "--no-deps", wheel)
    (next(tmp_path.glob("venv/lib/*/site-packages")) / "borrowed.pth").write_text(site.getsitepackages()[0])
    assert "Nadine" in run(tmp_path / "venv/bin/stormdepth", "demo", "--exit", "--listen", "127.0.0.1:0", cwd=tmp_path)
    draw = "from stormdepth.monitor.page import atlas, pages; print(atlas.__file__, len(atlas._land()), pages.script())"
    assert run(tmp_path / "venv/bin/python", "-c", draw, cwd=tmp_path).startswith(str(tmp_path / "venv"))


@pytest.mark.parametrize("module", ["stormdepth.core.batch", "stormdepth.monitor.detector"])
def test_docstrings(module):
    failed, tried = doctest.testmod(importlib.import_module(module))
    assert tried and not failed


def test_the_python_reference():
    text = (ROOT / "docs/python.md").read_text().replace("```", "")
    failed, tried = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "python.md", None, 0))
    assert tried > 20 and not failed


def test_every_option_and_metric_is_documented_and_every_link_leads_somewhere():
    text = "\n".join(file.read_text() for file in DOCS)
    options = {
        name for command in cli.commands.values() for one in command.params for name in one.opts if name[0] == "-"
    }
    metrics = re.findall(r"# TYPE stormdepth_(\w+)", (ROOT / "tests/deploy/metrics.txt").read_text())
    assert [name for name in (*options, *metrics) if f"`{name}" not in text] == []
    for file in DOCS:
        for target in re.findall(r"\]\((?!http)([^)#]+)", file.read_text()):
            assert (file.parent / target).exists(), f"{file.name} links to {target}"
