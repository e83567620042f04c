"""What can be checked of the deployment files without Docker, Grafana or a running systemd."""

import re
import subprocess
import sys
from pathlib import Path

import yaml

from driftbell.config.loading import load_config
from tests.service.support.brokers import program

DEPLOY = Path(__file__).parents[2] / "deploy"


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def test_every_rule_has_a_case_and_the_cases_pass():
    run(program("promtool"), "test", "rules", DEPLOY / "prometheus/rules.test.yml")
    groups, cases = read("prometheus/rules.yml")["groups"], read("prometheus/rules.test.yml")
    checks = [check for case in cases["tests"] for check in case["alert_rule_test"]]
    fired = {check["alertname"] for check in checks if check.get("exp_alerts")}
    assert fired == {rule["alert"] for group in groups for rule in group["rules"]}


def test_rules_use_only_metrics_and_reasons_that_the_manual_lists():
    rules = (DEPLOY / "prometheus/rules.yml").read_text()
    reasons = "|".join(re.findall(r'reason=~"(.*?)"', rules)).split("|")
    manual = (DEPLOY.parent / "docs/metrics.md").read_text()
    names = [*re.findall(r"driftbell_\w+", rules), *reasons]
    assert [name for name in names if not re.search(f"`{name}`", manual)] == []


def test_the_unit_passes_systemd_analyze(tmp_path):
    unit = (DEPLOY / "systemd/driftbell.service").read_text()
    installed = tmp_path / "driftbell.service"
    installed.write_text(unit.replace("/opt/driftbell/bin", str(Path(sys.executable).parent)))
    assert "driftbell.service" not in run(program("systemd-analyze"), "verify", installed)
    run(program("systemd-analyze"), "security", "--offline=true", "--threshold=20", installed)


def test_the_compose_file_keeps_to_loopback_and_fits_the_configs(monkeypatch):
    compose = read("compose.yaml")
    addresses = set()
    for name, service in compose["services"].items():
        for port in service["ports"]:
            host, _, inside = port.split(":")
            assert host == "127.0.0.1"
            addresses.add(f"{name}:{inside}")
        for source, _ in (volume.split(":", 1) for volume in service["volumes"]):
            assert source in compose["volumes"] or (DEPLOY / source).exists()

    monkeypatch.setenv("DRIFTBELL_TOKEN", "anything")
    config, prometheus = load_config(DEPLOY / "driftbell.yaml"), read("prometheus/prometheus.yml")
    (source,) = read("grafana/provisioning/datasources/prometheus.yaml")["datasources"]
    assert addresses >= {
        str(config.mqtt.broker.endpoint),
        f"driftbell:{config.http.endpoint.port}",
        source["url"].removeprefix("http://"),
        *prometheus["scrape_configs"][0]["static_configs"][0]["targets"],
        *prometheus["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"],
    }
