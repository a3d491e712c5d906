"""The shipped configuration, checked by the programs that it is for."""

import os
import re
import runpy
import shlex
import subprocess
from pathlib import Path

import pytest
import yaml
from support.curves import history, odd_storm, plain_storm, write_lines
from support.processes import ROOT, get, need, until

from stormdepth.monitor.cli import cli

DEPLOY, HERE = ROOT / "deploy", Path(__file__).parent


def check(*command, **more):
    done = subprocess.run(command, capture_output=True, text=True, **more)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.mark.services
def test_every_rule_is_tested_both_ways_and_has_its_runbook():
    check(need("promtool", "prometheus"), "test", "rules", HERE / "rules_test.yml")
    cases = [
        case
        for test in yaml.safe_load((HERE / "rules_test.yml").read_text())["tests"]
        for case in test["alert_rule_test"]
    ]
    for group in yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]:
        for rule in group["rules"]:
            assert {"exp_alerts" in case for case in cases if case["alertname"] == rule["alert"]} == {True, False}
            assert rule["labels"]["severity"] and rule["annotations"]["summary"] and rule["annotations"]["description"]
            assert rule["annotations"]["runbook"] == f"docs/runbook.md#{rule['alert'].lower()}"
            assert f"## {rule['alert']}\n" in (ROOT / "docs/runbook.md").read_text()


@pytest.mark.services
def test_the_scrape_and_routing_files_are_valid():
    check(need("promtool", "prometheus"), "check", "config", *DEPLOY.glob("*/prometheus.yml"))
    check(need("amtool", "prometheus-alertmanager"), "check-config", DEPLOY / "alertmanager/alertmanager.yml")


def test_the_dashboards_are_not_stale():
    generated = runpy.run_path(str(DEPLOY / "grafana/generate.py"))["render"]()
    assert {file.name: file.read_text() for file in DEPLOY.glob("grafana/dashboards/*")} == generated, (
        "run make dashboards"
    )


@pytest.mark.services
def test_the_compose_file():
    plugin = subprocess.run("docker compose version", shell=True, capture_output=True).returncode == 0
    compose = ["docker", "compose"] if plugin else [need("docker-compose", "docker-compose")]
    for service in yaml.safe_load(check(*compose, "-f", DEPLOY / "compose.yaml", "config").stdout)["services"].values():
        assert all("127.0.0.1" in str(port) for port in service.get("ports", []))
        if "build" in service:
            name, *arguments = (
                service["command"] if isinstance(service["command"], list) else shlex.split(service["command"])
            )
            assert service["read_only"] and cli.commands[name].make_context(name, arguments).params["kafka"]
        else:
            assert re.search(r":v?\d+\.\d+\.\d+$", service["image"])


def test_compose_scrapes_what_it_runs_and_opens_on_a_dashboard_that_suits_a_replay():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    jobs = yaml.safe_load((DEPLOY / "compose/prometheus.yml").read_text())["scrape_configs"]
    assert [job["static_configs"][0]["targets"] for job in jobs] == [["stormdepth:9807"], ["publisher:9808"]]
    assert "--listen 0.0.0.0:9808" in services["publisher"]["command"]
    home = Path(services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]).name
    assert '"from": "now-15m"' in (DEPLOY / "grafana/dashboards" / home).read_text()


@pytest.mark.services
def test_the_systemd_unit():
    assert not check(need("systemd-analyze", "systemd"), "verify", DEPLOY / "systemd/stormdepth.service").stderr


@pytest.mark.services
def test_the_metrics_page_is_the_golden_one(programs, tmp_path):
    """Its names and labels are a promise. After adding to it, run this once with UPDATE_GOLDEN=1."""
    (tmp_path / "in").mkdir()
    wrong = {"id": "x", "group": "NA", "values": [1]}
    write_lines(tmp_path / "in/a.jsonl", [*history(40), plain_storm(final=False), odd_storm(name='Na"dine'), wrong])
    daemon = programs.daemon("--watch", tmp_path / "in", "--dormant-after", "never")
    until(
        lambda: daemon.metric("curves_total") == 42 and daemon.metric("rejected_total") and daemon.metric("ready"),
        "the scores",
    )
    page = get(daemon.url + "/metrics")[1]
    check(need("promtool", "prometheus"), "check", "metrics", input=page)
    page = re.sub(r"(?m)^((?:process_|\w+_seconds)\S*) .*", r"\1 X", re.sub(r'version=".*"', 'version="X"', page))
    page = re.sub(r"(?m)(\.\d{3})\d+$", r"\1", page)
    if os.environ.get("UPDATE_GOLDEN"):
        (HERE / "metrics.txt").write_text(page)
        pytest.fail("the golden page is rewritten: read its diff")
    assert page == (HERE / "metrics.txt").read_text()
