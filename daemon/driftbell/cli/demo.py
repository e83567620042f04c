"""`driftbell demo`."""

import signal
import sys
import tempfile
from pathlib import Path

import click

from driftbell.cli.run import with_options


@click.command("demo")
@click.option(
    "--seconds",
    type=click.IntRange(min=1),
    metavar="N",
    help="Play for this long.  [default: until Ctrl-C on a terminal; otherwise every fault once]",
)
@click.option("--http", metavar="HOST:PORT", help="Serve HTTP here.  [default: a free local port]")
def command(seconds: int | None, http: str | None) -> None:
    """Watch a simulated plant develop faults. Needs no broker and no config."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    from driftbell.demo.plant import ROUND_SECONDS
    from driftbell.demo.show import demo_config, play
    from driftbell.kernels import is_compiled
    from driftbell.runtime.logs import make_log
    from driftbell.runtime.process import run_process
    from driftbell.service.daemon import Daemon

    length = seconds or (None if sys.stdout.isatty() else ROUND_SECONDS)
    with tempfile.TemporaryDirectory(prefix="driftbell-demo-") as state_dir:
        config = with_options(demo_config(Path(state_dir)), None, http, None)
        if not is_compiled():
            click.echo("Compiling for this machine, once...", err=True)
        daemon = Daemon(lambda: config, make_log("error"), embedded_broker=True)
        run_process(daemon, play(daemon, length))
