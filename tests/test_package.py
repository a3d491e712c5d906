"""The package as users get it, and the examples that the docs give them."""

import ast
import doctest
import importlib
import re
import shutil
import site
import subprocess
import sys
import zipfile

import pytest
from support.processes import ROOT, STORMDEPTH, need, until

from stormdepth import core, monitor
from stormdepth.monitor.cli import cli

DOCS = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCES = [file for folder in ("core", "connectors", "monitor") for file in sorted(ROOT.glob(f"{folder}/**/*.py"))]


def run(*command, **more):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **more)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The command, from a wheel built from a source archive of the tracked files. Only dependencies are borrowed."""
    tmp_path = tmp_path_factory.mktemp("wheel")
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
        assert {f"stormdepth/{file.relative_to(ROOT)}" for file in SOURCES} <= set(archive.namelist())
        assert archive.getinfo("stormdepth/monitor/data/demo-storms.csv.gz").file_size < 1e6
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    run(sys.executable, "-m", "pip", "--python", tmp_path / "venv/bin/python", "install", "--no-deps", wheel)
    (next(tmp_path.glob("venv/lib/*/site-packages")) / "borrowed.pth").write_text(site.getsitepackages()[0])
    draw = "from stormdepth.monitor.drawing import atlas; from stormdepth.monitor.page import pages\n"
    draw += "print(atlas.__file__, len(atlas._land()), pages.script())"
    assert run(tmp_path / "venv/bin/python", "-c", draw, cwd=tmp_path).startswith(f"{tmp_path}/venv/")
    return tmp_path / "venv/bin/stormdepth"


def test_the_demo_works_from_a_wheel_outside_the_checkout(installed, tmp_path):
    assert "Nadine" in run(installed, "demo", "--exit", "--listen", "127.0.0.1:0", cwd=tmp_path)


def test_the_readmes_commands_work_from_a_wheel(installed, programs, broker, topic, data, atlantic, tmp_path):
    """They run as the README has them, but for the addresses."""
    (tmp_path / "decks").mkdir()
    (tmp_path / "monitor").symlink_to(ROOT / "monitor")
    for name, source in {
        "hurdat2.txt": atlantic,
        "yields.csv": data / "treasury/yields-2017-2019.csv",
        "bal052023.dat": data / "atcf/b-decks/bal052023.dat",
        "decks/bal052023.dat": data / "atcf/b-decks/bal052023.dat",
    }.items():
        shutil.copy(source, tmp_path / name)
    text = (ROOT / "README.md").read_text().replace("127.0.0.1:9092", f"{broker.address} --topic {topic}")
    shell = "".join(re.findall(r"(?s)```sh(.*?)```", text))
    commands, daemons, printed = [line.split() for line in re.findall(r"(?m)^stormdepth ([^#\n]*)", shell)], [], ""
    for command, *arguments in commands:
        if command == "run":
            daemons.append(programs.daemon(*arguments, launcher=(installed,), cwd=tmp_path).ready())
        else:
            printed += run(installed, command, *arguments, cwd=tmp_path)
    assert [command for command, *_ in commands] == ["replay", "run", "scan", "run", "publish"]
    assert "Don" in printed and "2017-09-05" in (tmp_path / "report.html").read_text()
    for daemon in daemons:
        until(lambda daemon=daemon: daemon.metric("curves_total"), "a score")
        assert daemon.status("/") == 200


def test_every_example_in_a_docstring_runs():
    for file in SOURCES:
        name = ".".join(["stormdepth", *file.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__")
        module, runner = importlib.import_module(name), doctest.DocTestRunner()
        # Read from the source, since doctest does not find the docstrings of compiled functions.
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and (text := ast.get_docstring(node)):
                runner.run(doctest.DocTestParser().get_doctest(text, dict(vars(module)), name, str(file), 0))
        assert not runner.failures and runner.tries == file.read_text().count(">>> "), name


def test_every_class_says_what_it_is_for_and_every_public_name_has_an_example():
    classes = [node for file in SOURCES for node in ast.walk(ast.parse(file.read_text())) if type(node) is ast.ClassDef]
    assert len(classes) > 80 and [node.name for node in classes if not ast.get_docstring(node)] == []
    for module in (core, monitor):
        assert [name for name in module.__all__ if ">>> " not in getattr(module, name).__doc__] == []


def test_the_python_reference():
    text = (ROOT / "docs/python.md").read_text().replace("```", "")
    failed, tried = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "python.md", None, 0))
    assert tried > 20 and not failed


def test_the_way_from_sensor_cycles_to_alerts(programs, tmp_path, monkeypatch):
    text = (ROOT / "docs/cycles.md").read_text()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    examples = doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, "cycles.md", None, 0)
    failed, tried = doctest.DocTestRunner().run(examples)
    assert tried > 20 and not failed and (tmp_path / "warp.png").stat().st_size > 10_000
    commands = re.findall(r"(?m)^\$ (.*)\n((?:[^$`].*\n)*)", text)
    for command, shown in commands:
        if command.startswith("stormdepth run"):
            daemon = programs.daemon(*command.split()[2:])
            said = until(lambda daemon=daemon: daemon.log.count("is unusual") == 2 and daemon.log, "two alerts")
        else:
            said = run("sh", "-c", command.replace("stormdepth", STORMDEPTH, 1))
        for part in re.split(r"\.\.\.|\n", shown):
            assert part.strip() in said
    (tmp_path / "incoming/more.jsonl").write_text(re.search(r"```json\n(.*\n)", text)[1])
    until(lambda: daemon.metric("curves_total") == 11, lambda: daemon.log)
    assert len(commands) == 3 and "temperature" in (tmp_path / "report.html").read_text()


def test_every_option_and_metric_is_documented_and_every_link_leads_somewhere():
    text = "\n".join(file.read_text() for file in DOCS)
    options = {
        name for command in cli.commands.values() for one in command.params for name in one.opts if name[0] == "-"
    }
    metrics = re.findall(r"# TYPE stormdepth_(\w+)", (ROOT / "tests/deploy/metrics.txt").read_text())
    assert {*options, *metrics} - set(re.findall(r"`([\w-]+)[` ]", text)) == set()
    for file in DOCS:
        for target in re.findall(r"\]\((?!http)([^)#]+)", file.read_text()):
            assert (file.parent / target).exists(), f"{file.name} links to {target}"
