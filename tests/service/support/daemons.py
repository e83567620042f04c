"""driftbell as a real process, or in a thread where that is enough. Both are seen from outside."""

import asyncio
import io
import json
import signal
import subprocess
import sys
import threading
import urllib.error
import urllib.parse
import urllib.request

import yaml
from prometheus_client.parser import text_string_to_metric_families

from driftbell.config.loading import load_config
from driftbell.runtime.logs import make_log
from driftbell.service.daemon import Daemon
from tests.service.support.waiting import PATIENCE, wait_until

TOKEN = "open-sesame"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def write_config(folder, url, **sections):
    # On a busy machine, an incident would come amid the alarm events that a test counts.
    config = {"state_dir": "state", "incidents": {"publish": False}, **sections}
    config["mqtt"] = {"url": url, "instance": "test", **sections.get("mqtt", {})}
    config["http"] = {"listen": "127.0.0.1:0", **sections.get("http", {})}
    folder.mkdir(exist_ok=True)
    (folder / "driftbell.yaml").write_text(yaml.safe_dump(config))
    return folder / "driftbell.yaml"


def command(*arguments):
    return [sys.executable, "-m", "driftbell", *map(str, arguments)]


def fetch(url, method="GET", headers=None, body=None):
    request = urllib.request.Request(url, body, method=method, headers=headers or {})
    try:
        response = _DIRECT.open(request, timeout=PATIENCE)
    except urllib.error.HTTPError as refusal:
        response = refusal
    with response:
        return response.status, response.read(), response.headers


class Observed:
    output = None

    def logged(self, text):
        lines = self.output.getvalue().split("\n")[:-1]
        return [json.loads(line) for line in lines if text in line]

    def wait_for_log(self, text):
        return self.wait(lambda: self.logged(text))[0]

    def wait(self, condition):
        return wait_until(condition, self.output.getvalue)

    def wait_until_ready(self):
        self.wait_for_log('"event":"ready"')
        return self

    def wait_until_connected(self):
        self.wait_until_ready().wait_for_metric("mqtt_connected", 1)
        return self

    @property
    def url(self):
        return self.wait_for_log('"event":"starting"')["http"]

    def request(self, path, method="GET", headers=None, body=None):
        return fetch(self.url + path, method, headers, body)

    def act(self, action, **members):
        signed = {"Authorization": f"Bearer {TOKEN}"}
        return self.request(f"/api/{action}", "POST", signed, json.dumps(members).encode())

    def json(self, path):
        status, body, _ = self.request(path)
        assert status == 200
        return json.loads(body)

    def readings(self):
        return {stream["stream"]: stream["readings"] for stream in self.json("/api/streams")}

    def state_of(self, stream):
        """Without the share of its silence limit, which rises with each tick of the clock."""
        state = self.json(f"/api/stream?{urllib.parse.urlencode({'name': stream})}")
        assert 0 <= state["monitors"].pop("silent") < 1
        return state

    def samples(self, name):
        families = text_string_to_metric_families(self.request("/metrics")[1].decode())
        return [s for family in families for s in family.samples if s.name == f"driftbell_{name}"]

    def metric(self, name, **labels):
        return sum(s.value for s in self.samples(name) if labels.items() <= s.labels.items())

    def wait_for_metric(self, name, value, **labels):
        wait_until(
            lambda: self.metric(name, **labels) == value,
            lambda: f"{name} is {self.metric(name, **labels)}\n{self.output.getvalue()}",
        )


class Process(Observed):
    program = tuple(command("run"))

    def __init__(self, *arguments):
        self.output = io.StringIO()
        self.process = subprocess.Popen(
            [*self.program, *map(str, arguments)], stderr=subprocess.PIPE, encoding="utf-8"
        )
        self._reader = threading.Thread(target=self.output.writelines, args=[self.process.stderr])
        self._reader.start()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait(PATIENCE)
        self._reader.join()
        self.process.stderr.close()
        return self.process.returncode

    def kill(self):
        self.stop(signal.SIGKILL)


class InThread(Observed):
    def __init__(self, config):
        self.output = io.StringIO()
        self.error = None
        self.daemon = Daemon(lambda: load_config(config), make_log(stream=self.output))
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def reload(self):
        return asyncio.run_coroutine_threadsafe(self.daemon.reload(), self._loop).result(PATIENCE)

    def stop(self):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self.daemon.stopping.set)
        self._thread.join(PATIENCE)
        self._loop.close()
        assert self.error is None

    kill = stop

    def failure(self):
        self._thread.join(PATIENCE)
        error, self.error = self.error, None
        return error

    def _run(self):
        try:
            self._loop.run_until_complete(self.daemon.run())
        except Exception as error:
            self.error = error
            self.output.write(f"{json.dumps({'crashed': repr(error)})}\n")
