"""The package as users get it, the commands of the README, and the examples in the docstrings."""

import ast
import doctest
import importlib
import json
import os
import re
import shutil
import site
import sys
import zipfile

import pytest
from support import processes
from support.processes import ROOT, until

from stormdepth import core, monitor

# Each source file, by its path in the wheel.
SOURCES = {"stormdepth/__init__.py": ROOT / "stormdepth/__init__.py"} | {
    f"stormdepth/{file.relative_to(ROOT)}": file
    for folder in ("core", "connectors", "monitor")
    for file in sorted(ROOT.glob(f"{folder}/**/*.py"))
}


def run(*command, **more):
    return processes.run(*command, **more).stdout


def lend_compiled_kernels(site_packages):
    """Copy the checkout's Numba cache beside the installed files, which saves a minute or more of compiling.

    Numba accepts a cache only for a source file of the same size and modification time.
    """
    for name, source in SOURCES.items():
        copy = site_packages / name
        assert copy.read_bytes() == source.read_bytes()
        os.utime(copy, ns=(source.stat().st_atime_ns, source.stat().st_mtime_ns))
        for cached in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
            (copy.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(cached, copy.parent / "__pycache__")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The command, from a wheel built from a source archive of the tracked files. Only dependencies are borrowed."""
    tmp_path = tmp_path_factory.mktemp("wheel")
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, tmp_path / "source" / name)
    run(sys.executable, "-m", "build", "--outdir", tmp_path, tmp_path / "source")
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {f"stormdepth/{folder}py.typed" for folder in ("", "core/", "monitor/")} <= set(archive.namelist())
        assert SOURCES.keys() <= set(archive.namelist())
        assert archive.getinfo("stormdepth/monitor/data/demo-storms.csv.gz").file_size < 1e6
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    run(sys.executable, "-m", "pip", "--python", tmp_path / "venv/bin/python", "install", "--no-deps", wheel)
    site_packages = next(tmp_path.glob("venv/lib/*/site-packages"))
    (site_packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    lend_compiled_kernels(site_packages)
    draw = "from stormdepth.monitor.drawing import atlas; from stormdepth.monitor.page import pages\n"
    draw += "print(atlas.__file__, atlas.map_of('', 9, 9, atlas.Frame(0, 0, 50)), pages.script())"
    assert run(tmp_path / "venv/bin/python", "-c", draw, cwd=tmp_path).startswith(f"{tmp_path}/venv/")
    return tmp_path / "venv/bin/stormdepth"


@pytest.mark.process
def test_the_package_gives_its_version_without_numba_and_then_every_public_name(installed, tmp_path):
    script = """
import importlib.metadata, json, sys
import stormdepth
facts = {"file": stormdepth.__file__, "versions": [stormdepth.__version__, importlib.metadata.version("stormdepth")]}
facts["listed"] = sorted(set(stormdepth.__all__) & set(dir(stormdepth)))
facts["heavy imports"] = sorted({"numba", "river", "sklearn"} & sys.modules.keys())
from stormdepth import core, monitor
facts["same"] = sorted(
    name for home in (core, monitor) for name in home.__all__ if getattr(stormdepth, name) is getattr(home, name)
)
print(json.dumps(facts))
"""
    facts = json.loads(run(installed.with_name("python"), "-c", script, cwd=tmp_path))
    assert facts.pop("file").startswith(str(installed.parents[1]))
    public = sorted([*core.__all__, *monitor.__all__])
    assert len(public) >= 7
    assert facts == {"versions": ["0.3.0", "0.3.0"], "listed": public, "heavy imports": [], "same": public}


@pytest.mark.process
def test_the_demo_works_from_a_wheel_outside_the_checkout(installed, programs, tmp_path):
    demo = programs.daemon(command="demo", launcher=(installed,), cwd=tmp_path)
    until(lambda: "Hurricane Dorian, near Lucaya" in demo.out or demo.process.poll() is not None, lambda: demo.log)
    assert "Hurricane Dorian, near Lucaya, Bahamas" in demo.out and demo.status("/alerts.atom") == 200


def test_the_readmes_commands_work_from_a_wheel(installed, programs, broker, topic, data, tmp_path):
    """They run as the README has them, but for the addresses."""
    (tmp_path / "decks").mkdir()
    (tmp_path / "monitor").symlink_to(ROOT / "monitor")
    for name, source in {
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
    assert [command for command, *_ in commands] == ["replay", "run", "scan", "inspect", "run", "publish"]
    assert "Don" in printed and "2017-09-05" in (tmp_path / "report.html").read_text()
    for daemon in daemons:
        until(lambda daemon=daemon: daemon.metric("curves_total"), "a score")
        assert daemon.status("/") == 200


def test_every_example_in_a_docstring_runs():
    for path, file in SOURCES.items():
        name = path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        module, runner = importlib.import_module(name), doctest.DocTestRunner()
        # Read from the source, since doctest does not find the docstrings of compiled functions.
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and (text := ast.get_docstring(node)):
                runner.run(doctest.DocTestParser().get_doctest(text, dict(vars(module)), name, str(file), 0))
        assert not runner.failures and runner.tries == file.read_text().count(">>> "), name


def test_every_class_says_what_it_is_for_and_every_public_name_has_an_example():
    trees = [ast.parse(file.read_text()) for file in SOURCES.values()]
    classes = [node for tree in trees for node in ast.walk(tree) if type(node) is ast.ClassDef]
    assert len(classes) > 80 and [node.name for node in classes if not ast.get_docstring(node)] == []
    for module in (core, monitor):
        assert [name for name in module.__all__ if ">>> " not in getattr(module, name).__doc__] == []
