"""The `stormdepth` command: its options, and its exit codes. The work is in `commands`, imported only when wanted."""

import importlib
import io
import os
import signal
import sys
from typing import Any

import click

from .terminal import options as opt


def _carry_out(command: str) -> None:
    context = click.get_current_context()
    importlib.import_module(f"{__package__}.commands.{command}").main(opt.Options(context))


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="stormdepth")
def cli() -> None:
    """Is this storm doing something we have not seen? Scores curves by the elastic depth of their shapes.

    Start with `stormdepth demo`. An option such as --warm-up can also be set as STORMDEPTH_WARM_UP, or in a
    --config file. Flags beat variables, which beat the file.
    """


@cli.command()
@opt.flag("--exit", "End when the replay does, and do not keep serving.")
@opt.these(opt.LISTEN, *opt.SCORING, *opt.COMMON)
def demo(**_: Any) -> None:
    """Replay real Atlantic storms through the daemon, with no broker."""
    _carry_out("demo")


@cli.command()
@opt.these(opt.KAFKA, opt.TOPIC, *opt.WATCH, opt.STATE, opt.LISTEN, *opt.HISTORY, *opt.SCORING, *opt.SILENCE)
@opt.these(*opt.GUARDS, *opt.SELECTION, opt.SESSION, *opt.BROKER, *opt.COMMON)
def run(**_: Any) -> None:
    """Run the daemon, on a Kafka topic or on a watched folder."""
    _carry_out("run")


@cli.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@opt.these(opt.KAFKA, opt.TOPIC, *opt.LIVE, opt.RATE, *opt.WATCH, opt.LISTEN_ON_REQUEST, *opt.HISTORY, *opt.SELECTION)
@opt.these(*opt.BROKER, *opt.COMMON)
def publish(**_: Any) -> None:
    """Send files, or a watched folder, to Kafka as messages."""
    _carry_out("publish")


@cli.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@opt.flag("--alerts", "Print the alerts only.")
@opt.these(*opt.LIVE, opt.FORMAT, *opt.HISTORY, *opt.SELECTION, *opt.SCORING, *opt.GUARDS, *opt.COMMON)
def replay(**_: Any) -> None:
    """Print what the daemon would have said about these files."""
    _carry_out("replay")


@cli.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@opt.option("--report", "Also write one self-contained HTML page.", metavar="OUT.html")
@opt.option("--scheduler", "Share the rows over this Dask cluster.", metavar="ADDRESS")
@opt.these(opt.FORMAT, *opt.HISTORY, *opt.SELECTION, *opt.BATCH_SCORING, *opt.COMMON)
def scan(**_: Any) -> None:
    """Judge each curve against all the others of its group, as the paper does, or against a --reference alone."""
    _carry_out("scan")


@cli.command()
@click.option("--format", "style", help="How to print.", type=click.Choice(["table", "csv", "jsonl"]), default="table")
@opt.these(opt.KAFKA, opt.TOPIC, opt.STATE, *opt.LOGIN, *opt.COMMON)
def groups(**_: Any) -> None:
    """List the groups in a daemon's state. The daemon may be running."""
    _carry_out("groups")


@cli.command()
@click.argument("target", metavar="GROUP")
@click.option("--yes", is_flag=True, help="Do it. Without this, it only says what would be forgotten.")
@opt.these(opt.KAFKA, opt.TOPIC, opt.STATE, *opt.LOGIN, *opt.COMMON)
def reset(**_: Any) -> None:
    """Forget one group wholly, so that its history loads again. The daemon may be running."""
    _carry_out("reset")


def _exit_code() -> int:
    from stormdepth.connectors.errors import Missing, Unavailable, Unusable

    from .telemetry.logs import fail

    try:
        return int(cli.main(standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return 128 + signal.SIGINT
    except (Unusable, Unavailable) as error:
        fail(str(error))
        # systemd sets the variable. It does not restart after a 2, and a mount or a name may come up after us.
        late = isinstance(error, Missing) and "INVOCATION_ID" in os.environ
        return 2 if isinstance(error, Unusable) and not late else 1
    except OSError as error:
        fail(str(error))
        return 1
    except MemoryError:
        fail("there is not enough memory; docs/performance.md#sizing says what takes it")
        return 1


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # results are UTF-8, whatever the locale
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    code = _exit_code()
    try:
        sys.stdout.flush()
    except OSError:
        code = code or 1
    sys.stderr.flush()
    os._exit(code)  # a thread may be waiting on a dead broker, and the interpreter would wait with it
