"""Real mosquitto, Prometheus and Alertmanager on the shipped files.

Only addresses, folders and waiting times are changed.
"""

import json
import os
import pwd
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import urlencode

import pytest

from tests.service.support.brokers import Server, program
from tests.service.support.daemons import TOKEN, fetch
from tests.service.support.feeds import CALM, LIMITED, feed
from tests.service.support.waiting import wait_until

DEPLOY = Path(__file__).parents[2] / "deploy"
ODD = 'hall "B"\\boiler'
OVENS = [f"oven/{n}" for n in range(20)]


def adapted(name, folder, *changes):
    text = (DEPLOY / name).read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (copy := folder / Path(name).name).write_text(text)
    return copy


@pytest.fixture
def server(tmp_path, cleanup):
    def server(name):
        made = Server(tmp_path / name)
        made.address = f"127.0.0.1:{made.port}"
        cleanup.callback(made.kill)
        return made

    return server


@pytest.fixture
def webhook(cleanup):
    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            receiver.calls.append((self.path, json.loads(body)))
            self.send_response(200)
            self.end_headers()

    receiver = HTTPServer(("127.0.0.1", 0), Hook)
    receiver.calls = []
    threading.Thread(target=receiver.serve_forever, args=[0.05]).start()
    cleanup.callback(receiver.server_close)
    cleanup.callback(receiver.shutdown)
    return receiver


def start_mosquitto(broker):
    user = pwd.getpwuid(os.getuid()).pw_name
    config = adapted(
        "mosquitto/mosquitto.conf",
        broker.folder,
        ("listener 1883", f"user {user}\nlistener {broker.port} 127.0.0.1"),
        ("/mosquitto/data", str(broker.folder)),
    )
    return broker.launch(program("mosquitto"), "-c", config)


def start_alertmanager(manager, webhook):
    config = adapted(
        "alertmanager/alertmanager.yml",
        manager.folder,
        ("hooks.example", f"127.0.0.1:{webhook.server_port}"),
        ("group_wait: 30s", "group_wait: 1s"),
        ("group_interval: 2m", "group_interval: 1s"),
    )
    return manager.launch(
        program("prometheus-alertmanager"),
        f"--config.file={config}",
        f"--storage.path={manager.folder}",
        f"--web.listen-address={manager.address}",
        "--cluster.listen-address=",
    )


def start_prometheus(prometheus, manager, daemon):
    target = daemon.url.removeprefix("http://")
    adapted("prometheus/rules.yml", prometheus.folder)
    config = adapted(
        "prometheus/prometheus.yml",
        prometheus.folder,
        ("15s", "1s"),
        ("alertmanager:9093", manager.address),
        ("driftbell:9747", target),
        ("localhost:9747", target),
    )
    return prometheus.launch(
        program("prometheus"),
        f"--config.file={config}",
        f"--storage.tsdb.path={prometheus.folder}/data",
        f"--web.listen-address={prometheus.address}",
        "--rules.alert.resend-delay=1s",
    )


def ask(prometheus, query):
    status, body, _ = fetch(
        f"http://{prometheus.address}/api/v1/query?{urlencode({'query': query})}"
    )
    assert status in (200, 503), (query, body)
    return json.loads(body)["data"]["result"] if status == 200 else []


def dashboard_queries():
    """As Grafana would send them, but with no fallback that would hide an empty answer."""
    for file in (DEPLOY / "grafana/dashboards").iterdir():
        board = json.loads(file.read_text())
        queries = [target["expr"] for panel in board["panels"] for target in panel["targets"]]
        queries += [annotation["expr"] for annotation in board["annotations"]["list"]]
        queries += [
            variable["query"].removeprefix("label_values(").rpartition(",")[0]
            for variable in board["templating"]["list"]
            if variable["type"] == "query"
        ]
        for query in queries:
            query = query.replace("$instance", ".+").replace("$__rate_interval", "1m")
            yield query.replace("${stream:raw}", f"{ODD}#t").removesuffix(" or vector(0)")


def test_a_published_fault_reaches_the_webhook_and_every_dashboard_query_has_data(
    server, webhook, configure, start, connect
):
    broker = start_mosquitto(server("mosquitto"))
    manager = start_alertmanager(server("alertmanager"), webhook)
    rules = [
        {"topic": "oven/+", **LIMITED},
        {"topic": "tank", "silent_after": "1s"},
        {"topic": "#", "labels": {"team": "heat"}, "silent_after": "1s"},
    ]
    http = {"token": TOKEN, "token_for": "changes"}
    daemon = start(configure(broker.url, streams=rules, http=http)).wait_until_connected()
    sensors = connect(broker.port)

    # These are over before Prometheus has even started.
    sensors.publish_all((oven, value) for oven in OVENS for value in ["150", *CALM])
    daemon.wait_for_metric("events_published_total", 2 * len(OVENS))
    assert daemon.metric("alarm_active") == 0
    sensors.publish_all([("tank", "63"), ("oven/shelved", "150")])
    daemon.wait_for_metric("alarm_active", 1, stream="oven/shelved")
    daemon.act("shelve", stream="oven/shelved", duration="1h", reason="known")
    sensors.publish_all(feed(ODD, 400, steps=[395]))
    daemon.wait(lambda: daemon.readings().get(f"{ODD}#t") == 400)
    daemon.wait_for_metric("alarm_info", 1, stream=f"{ODD}#t", kind="silent")
    prometheus = start_prometheus(server("prometheus"), manager, daemon)

    def notified(path, stream):
        calls = [call for called, call in webhook.calls if called == path]
        found = [(c, a) for c in calls for a in c["alerts"] if a["labels"].get("stream") == stream]
        return found[-1] if found else None

    call, alert = wait_until(lambda: notified("/on-call", f"{ODD}#t"), lambda: webhook.calls)
    assert {each["labels"]["stream"] for each in call["alerts"]} >= set(OVENS)
    assert (alert["status"], alert["labels"]["team"]) == ("firing", "heat")
    (kind,) = [a["kind"] for a in daemon.json("/api/alarms") if a["severity"] == "critical"][:1]
    assert alert["annotations"]["summary"] == f"{ODD}#t: critical {kind}"
    assert fetch(alert["annotations"]["page"])[0] == 200
    _, silent = wait_until(lambda: notified("/tickets", "tank"), lambda: webhook.calls)
    assert silent["labels"]["alertname"] == "DriftbellSensorSilent"
    assert not notified("/on-call", "oven/shelved")

    unanswered = list(dashboard_queries())
    assert len(unanswered) > 25
    later = iter(list(feed(ODD, 5000, steps=[395]))[400:])

    def all_answered():
        # A silent stream has no value, so it speaks again.
        sensors.publish_all([next(later), ("broken", "{")])
        unanswered[:] = [query for query in unanswered if not ask(prometheus, query)]
        return not unanswered

    wait_until(all_answered, lambda: unanswered)
