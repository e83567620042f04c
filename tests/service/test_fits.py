"""Models are fitted in a real worker process, and a swap survives a crash."""

import os
import sys

import pytest

from driftbell.runtime.fitting import fitter, worker
from tests.engine.test_fitted import seasonal, two_regimes
from tests.service.support.feeds import START


def messages(topic, values):
    return [(topic, {"time": START + 60 * row, "x": v}) for row, v in enumerate(values.tolist())]


def models(daemon):
    return {stream["stream"]: stream["model"] for stream in daemon.json("/api/streams")}


def test_streams_adopt_their_families_and_a_crash_changes_nothing(
    broker, configure, spawn, connect
):
    config = configure(broker.url)
    daemon = spawn(config).wait_until_connected()
    client = connect(broker.port, "driftbell/alarms/#")
    feeds = [messages("a", two_regimes(0, 1000)), messages("b", seasonal(0, 1000))]
    client.publish_all(feeds[0][:900] + feeds[1][:900])
    adopted = {"a#x": "setar", "b#x": "arima"}
    daemon.wait(lambda: models(daemon) == adopted)
    daemon.wait_for_metric("readings_total", 1800)
    assert daemon.wait(lambda: daemon.metric("model_changes_total", model="setar")) == 1
    assert daemon.metric("model_info", stream="b#x", model="arima") == 1
    assert daemon.wait_for_log('"model":"setar"')["event"] == "changed model"

    # An alarm leaves the process only after its commit, so everything before it is on disk.
    client.publish_all(feeds[0][900:] + feeds[1][900:] + [("b", {"time": START + 60_000, "x": 99})])
    daemon.wait(client.events)
    assert [event["value"] for event in client.events()] == [99]
    before = [daemon.state_of(stream) for stream in adopted]
    daemon.kill()
    daemon = spawn(config).wait_until_connected()
    assert [daemon.state_of(stream) for stream in adopted] == before
    assert models(daemon) == adopted


@pytest.mark.parametrize(
    ("script", "cause"),
    [("import time; time.sleep(60)", "took more than"), ("import os; os._exit(9)", "died")],
)
def test_a_worker_that_hangs_or_dies_leaves_the_stream_as_it_was(
    script, cause, broker, configure, start, connect, monkeypatch, tmp_path
):
    note = f"import os; open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid()))"
    monkeypatch.setattr(worker, "COMMAND", (sys.executable, "-S", "-c", f"{note}; {script}"))
    monkeypatch.setattr(worker, "FIRST_FIT_SECONDS", 1.0 if "sleep" in script else 60.0)
    monkeypatch.setattr(fitter, "_LOOK_SECONDS", 0.05)
    daemon = start(configure(broker.url)).wait_until_connected()
    client, sent = connect(broker.port), messages("a", two_regimes(0, 700))
    client.publish_all(sent[:600])
    assert cause in daemon.wait_for_log("a fit failed")["cause"]
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
    client.publish_all(sent[600:])
    daemon.wait_for_metric("readings_total", 700)
    assert (models(daemon), daemon.metric("model_fit_failures_total")) == ({"a#x": "dlm"}, 1)
