"""`driftbell replay`: recorded readings through the engine."""

import codecs
import io
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from driftbell.cli.explain import check_topic
from driftbell.errors import InputError
from driftbell.text import printable

if TYPE_CHECKING:
    from driftbell.alarms import Alarm
    from driftbell.config.root import Config
    from driftbell.decode.files.options import FileOptions
    from driftbell.decode.files.recordings import Recording
    from driftbell.engine.engine import Engine


def _seconds(context: click.Context, option: click.Parameter, written: str) -> float:
    from driftbell.config.scalars import parse_duration

    try:
        seconds = parse_duration(written)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    if not isinstance(seconds, int | float) or not 0.001 <= seconds <= 366 * 86400:
        raise click.BadParameter("must be between 1ms and 1y")
    return seconds


def _encoding(context: click.Context, option: click.Parameter, name: str | None) -> str | None:
    try:
        return name and codecs.lookup(io.TextIOWrapper(io.BytesIO(), name).encoding).name
    except LookupError:
        raise click.BadParameter("write one like utf-8, cp1250 or shift_jis") from None


@click.command("replay")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--config", "config_path", type=Path, metavar="FILE", help="Settings to try.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "jsonl"]),
    default="table",
    help="A line per alarm, or every event as JSON.",
)
@click.option("--topic", help="Match rules against this topic, in place of the file's name.")
@click.option("--time-column", metavar="NAME", help="The column that holds the time.")
@click.option(
    "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read 03/04/2026."
)
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option("--encoding", metavar="NAME", callback=_encoding, help="Code page, such as cp1250.")
@click.option(
    "--interval",
    metavar="DURATION",
    default="1m",
    show_default=True,
    callback=_seconds,
    help="The pace of readings that have no time.",
)
def command(files: tuple[str, ...], config_path: Path | None, form: str, **given: Any) -> None:
    """Show the alarms that recorded readings would have raised.

    FILE is CSV, TSV, JSON Lines, line protocol or a capture from mosquitto_sub; - is standard
    input. Each file is replayed by itself, from a fresh start.
    """
    from driftbell.config.loading import load_config
    from driftbell.decode.files.options import FileOptions

    options = FileOptions(**given)
    if options.topic is not None:
        check_topic(options.topic)
    config = load_config(config_path)
    refusals = []
    for name in files:
        try:
            _replay(name, config, options, form)
        except InputError as error:
            refusals.append(str(error))  # One bad file should not cost the results of the rest.
    if refusals:
        raise InputError("\n".join(refusals))


def _replay(name: str, config: "Config", options: "FileOptions", form: str) -> None:
    from driftbell.decode.files.recordings import open_recording, shown_name
    from driftbell.views.alarm_table import AlarmTable
    from driftbell.views.progress import progress_bar
    from driftbell.views.terminal import counted

    shown = printable(shown_name(name))
    alarms = AlarmTable()
    engines: list[Engine] = []
    held: list[bytes] = []
    with (
        progress_bar(shown) as progress,
        open_recording(name, config, options, lambda share: progress(share / 2)) as recording,
    ):
        for events in _run(recording, config, engines, lambda share: progress((1 + share) / 2)):
            alarms.add(events)
            held += [event.to_json() for event in events if form == "jsonl"]
            if held and not sys.stdout.isatty():  # On a terminal they would cut through the bar.
                click.echo(b"\n".join(held))
                held.clear()
    statuses = [status for engine in engines for status in engine.statuses()]
    for remark in [*recording.remarks.lines(), *_engine_remarks(engines)]:
        click.echo(f"{shown}: {printable(remark)}", err=True)
    if not statuses:
        raise InputError(f"{shown}: {printable(_why_nothing(recording))}")
    for line in held if form == "jsonl" else alarms.lines(config.defaults.timezone):
        click.echo(line)
    readings = counted(sum(status.readings for status in statuses), "reading")
    tally = f"{shown}: {readings} in {counted(len(statuses), 'stream')}, {alarms.tally()}"
    click.echo(tally, err=form == "jsonl")


def _run(
    recording: "Recording",
    config: "Config",
    engines: list["Engine"],
    progress: Callable[[float], None],
) -> Iterator[list["Alarm"]]:
    """The events of a recording. The engines that it took are added to `engines`."""
    for spool in (recording.timed, recording.untimed):
        if spool.count:
            engines.append(engine := _new_engine(config))
            done, end = 0, 0.0
            for columns in spool.chunks():
                yield engine.process_columns(columns)
                done, end = done + len(columns.time), float(columns.time[-1])
                progress(done / spool.count)
            yield engine.tick(end)
    if recording.arrivals is not None:
        engines.append(engine := _new_engine(config))
        last = None
        for readings, rows in recording.arrivals:
            yield engine.process(readings, rows)
            last = readings[-1].received
        if last is not None:
            yield engine.tick(last)


def _new_engine(config: "Config") -> "Engine":
    _announce_compile()
    from driftbell.engine.engine import Engine

    return Engine(config)


@cache
def _announce_compile() -> None:
    from driftbell.kernels import announce_compile

    # Not through click, so that a progress bar can make room for it.
    announce_compile(lambda: print("Compiling for this machine, once...", file=sys.stderr))


def _engine_remarks(engines: list["Engine"]) -> Iterator[str]:
    from driftbell.views.terminal import counted

    dropped = sum((engine.dropped for engine in engines), Counter[str]())
    if dropped:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common())
        yield f"{counted(dropped.total(), 'reading')} not learned: {reasons}"
    learning = [s.stream for engine in engines for s in engine.statuses() if s.state == "learning"]
    if learning:
        some = ", ".join(learning[:3]) + (", ..." if len(learning) > 3 else "")
        yield f"too few readings to finish learning {some}; see learning_readings"


def _why_nothing(recording: "Recording") -> str:
    if recording.remarks.unmatched:
        return (
            "no rule of the config matches anything in it. A table's topic is "
            f"{recording.topic!r} and its columns are the fields: give --topic to try another"
        )
    return "it holds no readings"
