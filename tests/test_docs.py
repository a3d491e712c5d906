"""The manual's examples run, the alerts that it shows are real, and it documents every option, metric and field."""

import doctest
import json
import re
import shlex
import subprocess
import sys

import msgspec.inspect
import numpy as np
import pytest
from support.curves import write_lines
from support.processes import PATIENCE, ROOT, STORMDEPTH, until
from support.receivers import mail_server

from stormdepth.core.model import Alert
from stormdepth.monitor.cli import cli
from stormdepth.monitor.words import briefing

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def code_blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", read(page))


def run(*command, **options):
    """Run a command that must succeed, and return its standard output."""
    done = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_examples(page):
    """Run a page's Python examples as one doctest, which must pass, and return how many there are."""
    examples = doctest.DocTestParser().get_doctest(read(page).replace("```", ""), {}, page, None, 0)
    failed, tried = doctest.DocTestRunner().run(examples)
    assert not failed
    return tried


def field_paths(type_info, path=""):
    """Yield the path of every field within a msgspec type, spelled as in the glossary."""
    match type_info:
        case msgspec.inspect.StructType():
            for field in type_info.fields:
                field_path = f"{path}.{field.encode_name}".removeprefix(".")
                yield field_path
                yield from field_paths(field.type, field_path)
        case msgspec.inspect.UnionType():
            for alternative in type_info.types:
                yield from field_paths(alternative, path)
        case msgspec.inspect.CollectionType():
            yield from field_paths(type_info.item_type, f"{path}[]")
        case msgspec.inspect.DictType():
            yield from field_paths(type_info.value_type, f"{path}.NAME")


def test_the_python_reference():
    assert run_examples("docs/python.md") > 20


def test_the_analysis_beside_fdasrsf():
    assert run_examples("docs/from-fdasrsf.md") > 20


def test_the_papers_three_examples(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    for folder in ("treasury", "outlines", "hurdat2"):
        (tmp_path / folder).symlink_to(data / folder)
    assert run_examples("docs/examples.md") > 20
    assert {file.name for file in tmp_path.glob("*.png")} == set(
        re.findall(r"pictures/(.*png)", read("docs/examples.md"))
    )

    (commands,) = code_blocks("docs/examples.md", "sh")
    run("sh", "-ec", commands.replace("stormdepth", STORMDEPTH))
    assert "2017-09-05" in (tmp_path / "yields.html").read_text()
    assert "Faith" in (tmp_path / "storms.html").read_text()


def test_the_way_from_sensor_cycles_to_alerts(programs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert run_examples("docs/cycles.md") > 20
    assert (tmp_path / "warp.png").stat().st_size > 10_000

    commands = re.findall(r"(?m)^\$ (.*)\n((?:[^$`].*\n)*)", read("docs/cycles.md"))
    assert len(commands) == 3
    for command, shown in commands:
        if command.startswith("stormdepth run"):
            daemon = programs.daemon(*command.split()[2:])
            until(lambda daemon=daemon: daemon.log.count("Alert: ") == 2, "two alerts")
            output = daemon.log
        else:
            output = run("sh", "-c", command.replace("stormdepth", STORMDEPTH, 1))
        for part in re.split(r"\.\.\.|\n", shown):
            assert part.strip() in output
    assert "temperature" in (tmp_path / "report.html").read_text()

    (message,) = code_blocks("docs/cycles.md", "json")
    (tmp_path / "incoming/more.jsonl").write_text(message)
    until(lambda: daemon.metric("curves_total") == 11, lambda: daemon.log)


def test_the_way_from_a_machines_topic_to_a_notification(programs, broker, topic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = map(json.loads, code_blocks("docs/machines.md", "json"))
    random = np.random.default_rng(0)

    def cycle(number, extra_force=0):
        steps = [
            step | {"force": (step["force"] + random.normal(extra_force, 0.05, 3)).tolist()}
            for step in example["steps"]
        ]
        steps[1]["force"][0] = steps[0]["force"][-1]
        return example | {"cycle no": number, "steps": steps}

    write_lines(tmp_path / "good.jsonl", map(cycle, range(100)))
    (config,) = code_blocks("docs/machines.md", "toml")
    (tmp_path / "machine.toml").write_text(
        config.replace("127.0.0.1:9092", broker.address).replace("press-cycles", topic)
    )
    scan, notify, daemon = (line.split() for line in re.findall(r"(?m)^\$ stormdepth (.*)", read("docs/machines.md")))
    assert len(run(STORMDEPTH, *scan).split("press-1")) > 100
    with mail_server() as (url, emails):
        (tmp_path / "notify.txt").write_text(url)
        assert "accepted" in run(STORMDEPTH, *notify)
        broker.create(topic)
        broker.send(topic, [*(cycle(number, 2) for number in range(100, 112)), *map(cycle, range(112, 140))])
        started = programs.daemon(*daemon[1:])
        until(lambda: "no longer degraded" in str([email["Subject"] for email in emails]), lambda: started.log)
    subjects = [email["Subject"] for email in emails]
    assert re.match(r"Cycle 100 of press-1 has force (1\.9|2\.[01]) above normal throughout", subjects[1])
    assert [subject for subject in subjects if "High priority" in subject] == [
        "High priority: press-1 has degraded in force; 7 of 7 cycles have been unusual since cycle 100."
    ]


def test_the_guide_for_machines_shows_the_demos_alerts(programs):
    demo = programs.daemon("machine", "--exit", command="demo")
    assert demo.process.wait(PATIENCE) == 0 and "2 alerts had high priority" in demo.log, demo.log
    shown = "\n".join(code_blocks("docs/machines.md", "text")).strip().split("\n\n")
    assert len(shown) == 3 and set(shown) <= set(demo.out.split("\n\n"))


def test_the_kafka_producers_curves_are_scored(programs, broker, topic):
    (code,) = code_blocks("docs/kafka.md", "python")
    assert len(code.splitlines()) <= 10
    daemon = programs.daemon("--kafka", broker.address, "--topic", topic).ready()

    run(sys.executable, "-c", code.replace("127.0.0.1:9092", broker.address).replace('"curves"', f'"{topic}"'))

    scores = broker.read(f"{topic}.scores", 41)
    assert [score["id"] for score in scores] == [f"wave-{number}" for number in range(41)]
    assert [score["status"] for score in scores] == ["warming"] * 30 + ["normal"] * 10 + ["outlier"]
    assert [alert["alert_id"] for alert in broker.read(f"{topic}.alerts", 1)] == ["waves/wave-40/raised/1"]
    until(lambda: "Alert: waves/wave-40/raised/1" in daemon.log, lambda: daemon.log)


def test_the_readme_shows_the_demos_second_alert(programs):
    (shown,) = code_blocks("README.md", "text")
    demo = programs.daemon("--exit", command="demo")
    # A blank line ends each alert. The rest of the demo is not needed.
    until(lambda: demo.out.count("\n\n") >= 2 or demo.process.poll() is not None, lambda: demo.log)
    assert demo.out.split("\n\n")[1] + "\n" == shown, demo.log


def test_the_glossary_shows_the_readmes_alert_as_its_command_prints_it(programs):
    (command,) = code_blocks("docs/glossary.md", "sh")
    (shown,) = code_blocks("docs/glossary.md", "json")
    _, *arguments = shlex.split(command.replace("\\\n", ""))
    replay = programs.start(STORMDEPTH, *arguments, cwd=ROOT)
    until(lambda: replay.process.poll() is not None, lambda: replay.log)
    assert replay.process.returncode == 0, replay.log

    alert = replay.printed()[1]
    rounded = json.loads(shown, parse_float=lambda text: pytest.approx(float(text), abs=0.0006))
    assert alert == rounded
    assert list(alert) == list(rounded)

    (readme_alert,) = code_blocks("README.md", "text")
    assert readme_alert.startswith(alert["headline"] + "\n")
    assert all(line.text in " ".join(readme_alert.split()) for line in briefing.split(alert["summary"]))


def test_the_glossary_explains_every_field_of_an_alert():
    fields = set(field_paths(msgspec.inspect.type_info(Alert)))
    assert {"alert_id", "motion.now", "analogs[].distance"} <= fields
    _terms, walkthrough = read("docs/glossary.md").split("## An alert, field by field")
    assert fields - set(re.findall(r"`([^`\n]+)`", walkthrough)) == set()


def test_the_glossary_explains_every_word_of_the_summary():
    (shown,) = code_blocks("docs/glossary.md", "json")
    _, table = read("docs/glossary.md").split("| Dorian's briefing says |")
    quotations = re.findall(r'(?m)^\| "(.*?)" \|', table.split("\n\n")[0])
    unexplained = json.loads(shown)["summary"]
    for quotation in quotations:
        assert quotation in unexplained
        unexplained = unexplained.replace(quotation, "")
    labels = re.findall(r"\w+", unexplained)
    assert labels == ["Unusual", "Unusual", "Now", "Priority", "Precedents"]
    assert all(f"`{label}`" in read("docs/glossary.md") for label in labels)


def test_every_option_and_metric_is_documented_and_every_link_leads_somewhere():
    text = "\n".join(read(page) for page in PAGES)
    parameters = [parameter for command in cli.commands.values() for parameter in command.params]
    options = {name for parameter in parameters for name in parameter.opts if name.startswith("-")}
    metrics = re.findall(r"# TYPE stormdepth_(\w+)", read("tests/deploy/metrics.txt"))
    assert {*options, *metrics} - set(re.findall(r"`([\w-]+)[` ]", text)) == set()
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", read(page)):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_every_page_and_section_that_the_source_cites_exists():
    patterns = ("core/**/*.py", "connectors/**/*.py", "monitor/**/*.py", "benchmarks/*.py", "deploy/**/*.yml")
    source = "\n".join(read(file) for pattern in patterns for file in ROOT.glob(pattern))
    citations = set(re.findall(r"(docs/[\w-]+\.md)(?:#([\w-]+))?", source))
    assert ("docs/performance.md", "sizing") in citations
    for page, anchor in citations:
        headings = re.findall(r"(?m)^#+ (.*)", read(page))
        anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
        assert not anchor or anchor in anchors, f"{page} has no section {anchor}"
