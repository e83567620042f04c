import json

import numpy as np
import pytest
from click.testing import CliRunner

from driftbell.cli.main import cli


@pytest.fixture
def run():
    """What a command prints. The errors that `main` would show to the operator are raised."""

    def invoke(*arguments, stdin=None):
        words = [str(each) for each in arguments]
        return CliRunner().invoke(cli, words, stdin, catch_exceptions=False, standalone_mode=False)

    return invoke


@pytest.fixture
def analyze(run):
    def strict(constant):
        raise AssertionError(f"{constant} is not JSON")

    def as_json(*arguments, stdin=None):
        result = run("analyze", "--format", "json", *arguments, stdin=stdin)
        return json.loads(result.stdout, parse_constant=strict)

    return as_json


@pytest.fixture
def csv_file(tmp_path):
    """Writes columns beside their times, which are a pace in seconds or else given in full."""

    def write(times=60, name="f.csv", **columns):
        if isinstance(times, int):
            count = len(next(iter(columns.values())))
            times = np.datetime64("2026-01-05T00:00:00") + times * np.arange(count)
        columns = columns if times is None else {"time": times, **columns}
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        text = "".join(",".join(map(str, row)) + "\n" for row in rows)
        (tmp_path / name).write_text(text.replace("nan", ""))
        return tmp_path / name

    return write
