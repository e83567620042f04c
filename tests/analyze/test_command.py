import json
import re
import subprocess
import sys

import click
import numpy as np
import pytest

from driftbell.config.loading import load_config
from driftbell.errors import InputError
from driftbell.names import split_stream
from driftbell.stats import autocorrelation
from tests.reference.models.series import AR, FOLDER, load, reference, simulate_arma, simulate_setar

MONTHLY = FOLDER / "tramo_monthly.csv"
NOISE = 20 + simulate_arma(2, 300, AR)


def outliers(document):
    return [(each["kind"], each["row"]) for each in document["regarima"]["outliers"]]


def regressors(document):
    return {each["name"]: each["estimate"] for each in document["regarima"]["regressors"]}


def test_the_monthly_example_is_reproduced_with_its_orders_fixed(analyze):
    found = analyze(MONTHLY, "--order", "0,1,2", "--seasonal-order", "0,1,1", "--easter-days", 0)
    assert outliers(found) == [("AO", 66), ("TC", 125), ("AO", 126)]
    forecast = found["regarima"]["forecast"]
    assert forecast[1]["time"] == "2003-02-01T00:00:00Z"
    expected = reference("tramo")["exact_ml"]["forecast_level"][:12]
    assert [step["value"] for step in forecast] == pytest.approx(expected, rel=1e-4)


def test_the_json_holds_what_is_promised(analyze):
    found, values = analyze(MONTHLY), load("tramo_monthly")[1]
    for method in ("classical", "trimmed", "qn"):
        assert found["acf"][method] == autocorrelation(values, 24, method).coefficients.tolist()
    assert len(found["markov"]["weights"]) == found["markov"]["order"]
    assert found["markov"]["forecast"] in found["markov"]["states"]
    arima = found["regarima"]
    assert (arima["transform"], arima["order"], arima["outliers"]) == ("log", [0, 1, 1], [])
    assert arima["seasonal_order"] == [0, 1, 1, 12]
    assert regressors(found)["easter"] == pytest.approx(-0.06975, abs=1e-4)
    assert arima["diagnostics"]["ljung_box"]["p_value"] > 0.05
    assert [test["delay"] for test in found["setar"]["tsay"]] == [1, 2, 3, 4, 5, 6, 7]
    assert len(found["setar"]["orders"]) == len(found["setar"]["thresholds"]) + 1
    assert len(found["held_out"]["models"]) == 7
    assert (found["recommended"]["model"], found["skipped"]) == ("arima", {})


def test_a_threshold_series_is_recommended_setar_and_white_noise_the_dlm(analyze, csv_file):
    found = analyze(csv_file(v=simulate_setar(0, 1500)))
    assert (found["setar"]["delay"], found["recommended"]["model"]) == (2, "setar")
    assert found["setar"]["thresholds"] == pytest.approx([0.5], abs=0.05)
    assert analyze(csv_file(v=simulate_arma(0, 1500)))["recommended"]["model"] == "dlm"


@pytest.mark.parametrize(
    ("name", "column"),
    [("f.csv", "on"), ("a+b {x}.csv", "t: °C #1"), ("x${HOME}.csv", "a.b [${X}]"), ("é.csv", "ü")],
)
def test_the_closing_rule_is_a_config_that_matches_the_stream(run, analyze, csv_file, name, column):
    path = csv_file(name=name, **{column: NOISE[:60]})
    summary, config = run("analyze", path).stdout, path.with_name("config.yaml")
    config.write_text(summary[summary.index("streams:\n") :])
    run("check", "--config", config)
    assert load_config(config).match(*split_stream(analyze(path)["stream"])).rule == 0


@pytest.mark.parametrize(
    ("values", "skipped", "reason"),
    [
        (NOISE[:1], "acf markov regarima setar held_out", "too short"),
        (NOISE[:12], "regarima setar held_out", "too short"),
        (NOISE[:32], "setar", "too short"),
        ([7] * 80, "acf markov regarima setar held_out", "constant"),
        (range(80), "regarima", "exact pattern"),
        (["idle", "run", "stop"] * 30, "acf regarima setar held_out", "words"),
    ],
)
def test_a_method_that_does_not_suit_says_so_and_the_others_run(
    run, analyze, csv_file, values, skipped, reason
):
    path = csv_file(v=values)
    found = analyze(path)
    assert list(found["skipped"]) == [key for key in found if found[key] is None] == skipped.split()
    assert all(reason in why for why in found["skipped"].values())
    assert reason in run("analyze", path, "--html", path.with_suffix(".html")).stdout


def test_rows_count_in_the_file_whatever_is_missing_or_reversed(analyze, csv_file):
    values = NOISE.copy()
    values[[10, 11]], values[200] = np.nan, 40
    times = np.datetime64("2026-01-05T00:00:00") + 60 * np.arange(300)
    found = analyze(csv_file(np.delete(times, 50), v=np.delete(values, 50)))
    assert outliers(found) == [("AO", 199)]
    missing = found["regarima"]["missing"]
    assert [each["time"][11:16] for each in missing] == ["00:10", "00:11", "00:50"]
    assert [each["row"] for each in missing] == [10, 11, None]
    assert abs(missing[2]["value"] - values[50]) < 3 * missing[2]["se"]
    assert outliers(analyze(csv_file(times[::-1], v=values[::-1]))) == [("AO", 99)]


def test_a_long_outage_keeps_the_place_in_the_season(analyze, csv_file):
    hours = np.delete(np.arange(1500), slice(400, 905))
    values = 5 * np.sin(hours * np.pi / 12) + simulate_arma(1, len(hours), AR)
    found = analyze(csv_file(np.datetime64("2026-01-05T00:00:00") + 3600 * hours, v=values))
    assert (found["regarima"]["seasonal_order"][3], len(found["regarima"]["missing"])) == (24, 1)
    assert found["regarima"]["sigma"] < 1.2
    assert "504 missing readings" in found["notes"][0]


def test_working_day_readings_have_no_gaps_at_weekends(analyze, csv_file):
    found = analyze(csv_file(np.busday_offset("2026-01-05", np.arange(100)), v=NOISE[:100]))
    assert found["regarima"]["missing"] == []
    assert found["regarima"]["forecast"][0]["time"] == "2026-05-25T00:00:00Z"


def test_a_season_is_found_in_readings_with_no_time(analyze):
    found = analyze("-", stdin="\n".join(map(str, load("air_passengers")[1])))["regarima"]
    assert (found["order"], found["seasonal_order"]) == ([0, 1, 1], [0, 1, 1, 12])
    assert found["forecast"][0]["time"] is None


def test_inputs_and_interventions_are_sized(analyze, csv_file):
    load = simulate_arma(5, 300)
    path = csv_file(heat=NOISE + 3 * load + 9 * (np.arange(300) >= 120), load=load)
    for when in ("120", "2026-01-05T02:00", "2026-01-05 03:00+01:00"):
        found = analyze(path, "--input", "LOAD", "--intervention", f"step@{when}")
        assert regressors(found) == pytest.approx({"mean": 20, "load": 3, "step": 9}, rel=0.1)
        assert found["regarima"]["regressors"][-1]["row"] == 120


def test_a_capture_gives_the_same_models_as_a_table(analyze, csv_file, tmp_path):
    lines = [
        json.dumps({"tst": 1767571200 + 60 * at, "topic": "a/b", "payload": {"v": value, "w": 1}})
        for at, value in enumerate(NOISE)
    ]
    (tmp_path / "capture.jsonl").write_text("\n".join(lines))
    captured, table = (
        analyze(tmp_path / "capture.jsonl", "--column", "v"),
        analyze(csv_file(v=NOISE)),
    )
    assert captured["regarima"] == table["regarima"]
    assert "topic: a/b" in captured["recommended"]["rule"]


def test_a_config_supplies_invalid_values_and_the_time_zone(analyze, csv_file, tmp_path):
    (tmp_path / "c.yaml").write_text("defaults: {invalid: [-127], timezone: Asia/Tokyo}")
    path = csv_file(v=np.where(np.arange(300) == 60, -127, NOISE))
    found = analyze(path, "--config", tmp_path / "c.yaml")["regarima"]
    assert [each["time"] for each in found["missing"]] == ["2026-01-04T16:00:00Z"]
    assert found["forecast"][0]["time"] == "2026-01-04T20:00:00Z"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "choose with --column from a, b"),
        ("--column c", "'c' has no readings; there are a, b"),
        ("--column a --input a", "cannot be an --input to itself"),
        ("--column a --order 1,1", "as in 0,1,1"),
        ("--column a --seasonal-order 0,1,1", "needs --period"),
        ("--column b --transform log", "values above 0"),
        ("--column a --holidays Narnia", "no holidays are known for 'NARNIA'"),
        ("--column a --holidays DE-XX", "DE has no region 'XX'"),
        ("--column a --intervention step@1999-01", "not among the readings"),
        ("--column a --intervention jump@3", "write pulse, step"),
        ("--column a --html {path}", "would overwrite the readings"),
        ("--column a --html {path}/report.html", "a folder that exists"),
    ],
)
def test_a_mistake_is_named(run, csv_file, arguments, cause):
    path = csv_file(a=NOISE, b=-NOISE)
    with pytest.raises((InputError, click.UsageError), match=re.escape(cause)) as raised:
        run("analyze", path, *arguments.format(path=path).split())
    assert raised.value.exit_code == 2


def test_help_does_not_wait_for_numba():
    command = [sys.executable, "-X", "importtime", "-m", "driftbell", "analyze", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--date-order" in result.stdout
    assert "numba" not in result.stderr
