"""Messages in the documented shapes of real devices, through `driftbell explain`.

Ids and values in cases.jsonl are invented, and the expected readings are model-labelled.
"""

import base64
import json
from datetime import datetime
from pathlib import Path

import pytest
from click.testing import CliRunner

from driftbell.cli.explain import command

ARRIVAL = "2026-03-10T12:00:05Z"
LINES = Path(__file__).with_name("cases.jsonl").read_text(encoding="utf-8").splitlines()
CASES = [json.loads(line) for line in LINES]


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_a_message_gives_its_readings_and_no_clutter(case, tmp_path):
    binary = case.get("encoding") == "base64"
    payload = base64.b64decode(case["payload"]) if binary else case["payload"].encode()
    options = ["--topic", case["topic"], "--payload-file", "-", "--at", ARRIVAL, "--format", "json"]
    if "rules" in case:
        rules = [{"topic": case["topic"], **rule} for rule in case["rules"]]
        (tmp_path / "rules.yaml").write_text(json.dumps({"streams": rules}))
        options += ["--config", str(tmp_path / "rules.yaml")]

    shown = json.loads(CliRunner().invoke(command, options, payload, catch_exceptions=False).stdout)

    found = [(r["field"], r["value"], datetime.fromisoformat(r["time"])) for r in shown["readings"]]
    for wanted in case["expect"]:
        time = datetime.fromisoformat(wanted["time"] or ARRIVAL)
        assert (wanted["field"], wanted["value"], time) in found
    assert not {field for field, _, _ in found} & set(case.get("absent", ()))
    assert [time for _, _, time in found] == sorted(time for _, _, time in found)
    if not case["expect"]:
        assert not found
        assert shown["skipped"][0]["reason"]
