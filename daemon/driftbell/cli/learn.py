"""`driftbell learn`: recorded readings into a daemon's state."""

import os
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from driftbell.cli.explain import check_topic, parse_time
from driftbell.cli.recordings import announce_compile, engine_remarks, file_options, seconds
from driftbell.errors import InputError
from driftbell.text import printable, quoted

if TYPE_CHECKING:
    from driftbell.config.root import Config
    from driftbell.decode.files.options import FileOptions
    from driftbell.learn.collection import Collection
    from driftbell.learn.daemon import DaemonCopy
    from driftbell.learn.mapping import Mapping
    from driftbell.learn.prometheus import RangeQuery, Server
    from driftbell.learn.training import Training

_CLOCK_ERROR = 60.0
_DEFAULT_START = "30d"


@click.command("learn")
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option("--config", "config_path", type=Path, metavar="FILE", help="The daemon's config.")
@click.option("--state-dir", type=Path, metavar="DIR", help="The daemon's state_dir.")
@click.option("--topic", help="The live topic whose fields the series are.")
@click.option(
    "--map",
    "maps",
    nargs=2,
    multiple=True,
    metavar="FROM TO",
    help="Learn a column, entity or metric as this stream. Can be repeated.",
)
@click.option("--dry-run", is_flag=True, help="Show what would be learned, and change nothing.")
@file_options
@click.option("--prometheus", metavar="URL", help="Read from this Prometheus-compatible server.")
@click.option("--query", "queries", metavar="PROMQL", multiple=True, help="Can be repeated.")
@click.option(
    "--start", metavar="TIME", help=f"A time, or how long ago.  [default: {_DEFAULT_START}]"
)
@click.option("--end", metavar="TIME", help="A time, or how long ago.  [default: now]")
@click.option(
    "--step",
    metavar="DURATION",
    callback=seconds,
    help="Ask for a value this often, in place of the stored samples.",
)
def command(
    files: tuple[str, ...],
    config_path: Path | None,
    state_dir: Path | None,
    maps: tuple[tuple[str, str], ...],
    dry_run: bool,
    **given: Any,
) -> None:
    """Teach a daemon from history, whether it runs or not. No old alarm is raised.

    FILE is whatever replay reads. In --map, a * of FROM fills the next * of TO, and {room} in TO is
    the series' label of that name:

    \b
      --map 'Oven temp' 'plant/oven#temperature'
      --map 'sensor.*_temperature' 'zigbee2mqtt/*#temperature'
      --map room_celsius 'home/{room}/temp'
    """
    from driftbell.config.loading import load_offline
    from driftbell.decode.files.options import FileOptions

    asked = {key: given.pop(key) for key in ("prometheus", "queries", "start", "end", "step")}
    options = FileOptions(**given)
    if options.topic is not None:
        check_topic(options.topic)
    if not files and not asked["prometheus"]:
        raise click.UsageError("give a FILE, or --prometheus and --query")
    config = load_offline(config_path)
    announce_compile()

    from driftbell.learn.collection import Collection
    from driftbell.learn.daemon import DaemonCopy
    from driftbell.learn.mapping import Mapping
    from driftbell.learn.plan import make_plan
    from driftbell.learn.training import Training

    mapping, remote = Mapping(maps), _remote(options.topic, **asked)
    daemon = DaemonCopy(state_dir or config.state_dir, config if config_path else None)
    if not (config_path or state_dir or daemon.has_run):
        _say(
            f"warning: no daemon has run on {config.state_dir.absolute()}. If yours keeps its "
            "state elsewhere, run this again with its --config or --state-dir"
        )
    with tempfile.TemporaryFile() as storage:
        collection = Collection(storage, time.time() + _CLOCK_ERROR)
        for name in files:
            _read_file(collection, name, daemon.config, options, mapping)
        if remote:
            _read_server(collection, *remote, mapping, options.topic)
        for unused in (each for each in mapping.maps if not each.is_used):
            _say(f"warning: --map {quoted(unused.source, 80)} fits no series")
        plan = make_plan(collection.by_stream(), daemon.config, daemon.engine)
        with closing(Training(plan, daemon.config, daemon.engine)) as training:
            _learn(collection, training, daemon, dry_run)


def _remote(
    topic: str | None,
    prometheus: str | None,
    queries: tuple[str, ...],
    start: str | None,
    end: str | None,
    step: float | None,
) -> "tuple[Server, RangeQuery] | None":
    if not (prometheus or queries or start or end or step):
        return None
    if not (prometheus and queries):
        raise click.UsageError("reading from a server needs both --prometheus and --query")
    from driftbell.learn.prometheus import TOPIC, RangeQuery, Server

    first, last = _moment("--start", start or _DEFAULT_START), _moment("--end", end or "0s")
    if first >= last:
        raise click.UsageError("--start must be before --end")
    server = Server(prometheus, os.environ.get("DRIFTBELL_PROMETHEUS_TOKEN"))
    return server, RangeQuery(queries, first, last, step, topic or TOPIC)


def _moment(option: str, written: str) -> float:
    from driftbell.config.scalars import parse_duration

    try:
        ago = parse_duration(written)
    except ValueError:
        return min(parse_time(option, written), time.time())
    assert isinstance(ago, float)
    return max(time.time() - ago, 0.0)


def _read_file(
    collection: "Collection",
    name: str,
    config: "Config",
    options: "FileOptions",
    mapping: "Mapping",
) -> None:
    from driftbell.decode.files.recordings import shown_name
    from driftbell.learn.files import collect_file
    from driftbell.views.terminal.progress import progress_bar

    with progress_bar(shown_name(name)) as progress:
        remarks = collect_file(collection, name, config, options, mapping, progress)
    empty = "it holds no readings"
    if remarks.unmatched:
        empty = (
            "no rule of the config watches anything in it: name its streams with --topic or --map"
        )
    _sum_up(collection, remarks.lines(), empty)


def _read_server(
    collection: "Collection",
    server: "Server",
    query: "RangeQuery",
    mapping: "Mapping",
    topic: str | None,
) -> None:
    from driftbell.learn.report import repeats_warning
    from driftbell.views.terminal.progress import progress_bar

    with progress_bar(server.address) as progress:
        pages = query.pages(server, progress)
        source = collection.add(server.address, pages, lambda s: mapping.stream_of(s, bool(topic)))
    unanswered = [f"{quoted(each, 80)} finds no series" for each in query.unanswered]
    remarks = [*server.notes, *unanswered, *repeats_warning(source.mapped)]
    _sum_up(collection, remarks, "it holds no such samples between --start and --end")


def _sum_up(collection: "Collection", remarks: list[str], empty: str) -> None:
    """Say what the latest source held. One that held nothing fails the run."""
    from driftbell.views.terminal.tables import counted

    source = collection.sources[-1]
    if source.future:
        remarks.append(
            f"left out {counted(source.future, 'reading')} from the future: is the timezone right?"
        )
    for remark in remarks:
        _say(f"{source.label}: {remark}")
    if not (count := sum(each.count for each in source.series)):
        raise InputError(printable(f"{source.label}: {empty}"))
    _say(f"{source.label}: read {counted(count, 'reading')}")


def _learn(
    collection: "Collection", training: "Training", daemon: "DaemonCopy", dry_run: bool
) -> None:
    from driftbell.learn import report
    from driftbell.learn.plan import Action
    from driftbell.views.terminal.progress import progress_bar
    from driftbell.views.terminal.tables import counted

    plan = training.plan
    if training.learned and not dry_run:
        with progress_bar("learning") as progress:
            training.run(collection, progress)
        for remark in engine_remarks([training.engine]):
            _say(remark)
    click.echo("\n".join(report.mapping_table(collection, plan, training.left_out)))
    for warning in report.warnings(plan, daemon.engine):
        _say(f"warning: {warning}")
    streams = counted(len(training.learned), "stream")
    if not training.learned:
        if not any(step.action is Action.KEEP for step in plan.values()):
            raise InputError("nothing can be learned; the table says why")
        click.echo("Nothing new to learn.")
    elif dry_run:
        click.echo(f"{streams} would learn. Nothing was changed.")
    else:
        where = printable(str(daemon.state_dir))
        is_taken = daemon.deliver(training.parcels())
        after = "The daemon uses it now" if is_taken else f"It waits in {where} for the daemon"
        click.echo(f"Learned the history of {streams}. {after}.")


def _say(line: str) -> None:
    click.echo(printable(line), err=True)
