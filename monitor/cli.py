"""The `stormdepth` command: its subcommands, the options that each takes, and its exit codes.

The work is done in `commands`. A subcommand imports its module only when it runs, so that `--help` is quick.
"""

import io
import os
import signal
import sys

import click

from .terminal import flags, options


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="stormdepth")
def cli() -> None:
    """Find storm tracks and other curves that are unlike the earlier ones, by the elastic depth of their shapes.

    Start with `stormdepth demo`. An option such as --warm-up can also be set by an environment variable, here
    STORMDEPTH_WARM_UP, or in a --config file. A flag overrides a variable, and a variable overrides the file.
    """


@cli.command()
@click.argument("subject", type=click.Choice(["storms", "machine"]), default="storms")
@flags.combine(flags.EXIT, flags.LISTEN, flags.WINDOW, flags.SCORING, flags.COMMON)
@click.pass_context
def demo(context: click.Context, /, **_: object) -> None:
    """Replay real Atlantic storms, or with `machine` the cycles of a made-up press, and show them on a web page.

    The demo prints the alerts. It needs no files, network or Kafka broker.
    """
    from .commands import demo as command

    command.main(options.DemoOptions.from_context(context))


@cli.command()
@flags.combine(flags.KAFKA, flags.KAFKA_KEY, flags.WATCH, flags.STATE, flags.LISTEN, flags.HISTORY)
@flags.combine(flags.RECEIVERS, flags.NOTIFY_PRIORITY, flags.WINDOW, flags.SCORING)
@flags.combine(flags.SILENCE, flags.LIMITS, flags.SELECTION, flags.SESSION_TIMEOUT, flags.PRODUCER, flags.LOGIN)
@flags.COMMON
@click.pass_context
def run(context: click.Context, /, **_: object) -> None:
    """Run the daemon, which scores curves as they arrive.

    Give either --kafka or --watch. With --kafka, the daemon reads curves from a topic, and writes scores and alerts to
    other topics. With --watch, it reads files, and prints scores and alerts as JSON lines.
    """
    from .commands import run as command

    command.main(options.RunOptions.from_context(context))


@cli.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@flags.combine(flags.KAFKA, flags.PLAYBACK, flags.RATE, flags.WATCH, flags.LISTEN_ON_REQUEST, flags.HISTORY)
@flags.combine(flags.SELECTION, flags.PRODUCER, flags.LOGIN, flags.COMMON)
@click.pass_context
def publish(context: click.Context, /, **_: object) -> None:
    """Send the curves in files to Kafka, for a daemon to score.

    Give --kafka, and either FILE arguments to send once or --watch to keep sending changes. The history of --reference
    is sent first, and may be sent alone.
    """
    from .commands import publish as command

    command.main(options.PublishOptions.from_context(context))


@cli.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@flags.combine(flags.ALERTS, flags.PLAYBACK, flags.ONLY, flags.AS_OF, flags.REVIEW, flags.FORMAT, flags.HISTORY)
@flags.combine(flags.SELECTION, flags.WINDOW, flags.SCORING, flags.LIMITS, flags.COMMON)
@click.pass_context
def replay(context: click.Context, /, **_: object) -> None:
    """Score the curves in files one by one, as the daemon would.

    Each curve is compared with the curves that came before it. Dated curves go in the order in which they end.
    """
    from .commands import replay as command

    command.main(options.ReplayOptions.from_context(context))


@cli.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@flags.combine(flags.ONLY, flags.REPORT, flags.SCHEDULER, flags.FORMAT, flags.HISTORY, flags.SELECTION, flags.SCORING)
@flags.COMMON
@click.pass_context
def scan(context: click.Context, /, **_: object) -> None:
    """Score the curves in files all at once, against each other.

    Each curve is compared with all the other curves of its group. If --reference is given on the command line, each
    curve is compared with those references alone.
    """
    from .commands import scan as command

    command.main(options.ScanOptions.from_context(context))


@cli.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@flags.combine(flags.INSPECT_FORMAT, flags.SELECTION, flags.COMMON)
@click.pass_context
def inspect(context: click.Context, /, **_: object) -> None:
    """Show how files would be read, without scoring them.

    For each file, the command shows what became of every row and column, the first curves, and the options that
    select this reading. Give any of those options to correct a guess.
    """
    from .commands import inspect as command

    command.main(options.InspectOptions.from_context(context))


@cli.command()
@flags.combine(flags.GROUPS_FORMAT, flags.KAFKA, flags.STATE, flags.LOGIN, flags.COMMON)
@click.pass_context
def groups(context: click.Context, /, **_: object) -> None:
    """List the groups of curves in a daemon's state.

    Give the same --kafka or --state as the daemon has. The daemon may be running.
    """
    from .commands import groups as command

    command.main(options.GroupsOptions.from_context(context))


@cli.command()
@click.argument("target", metavar="GROUP")
@flags.combine(flags.YES, flags.KAFKA, flags.STATE, flags.LOGIN, flags.COMMON)
@click.pass_context
def reset(context: click.Context, /, **_: object) -> None:
    """Make a daemon forget one group of curves.

    The group's open alerts are withdrawn, and its history can be loaded again. Give the same --kafka or --state as the
    daemon has. The daemon may be running.
    """
    from .commands import reset as command

    command.main(options.ResetOptions.from_context(context))


@cli.command()
@flags.combine(flags.TEST, flags.RECEIVERS, flags.LISTEN, flags.COMMON)
@click.pass_context
def notify(context: click.Context, /, **_: object) -> None:
    """Check that notifications arrive.

    Give --test, and the same --webhook and --notify-file as the daemon has. No daemon needs to be running.
    """
    from .commands import notify as command

    command.main(options.NotifyOptions.from_context(context))


def _run_and_report() -> int:
    """Run the subcommand, report any error that ends it, and return the exit code.

    The code is 2 for a mistake that the user must correct, and 1 for a failure that may pass.
    """
    from stormdepth.connectors.errors import Missing, Unavailable, Unusable

    from .telemetry.logs import fail

    try:
        return int(cli.main(standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return 128 + signal.SIGINT
    except Unusable as error:
        fail(str(error))
        # At boot, a missing mount or host name may only be late. The systemd unit does not restart after a 2.
        under_systemd = "INVOCATION_ID" in os.environ
        return 1 if under_systemd and isinstance(error, Missing) else 2
    except (Unavailable, OSError) as error:
        fail(str(error))
        return 1
    except MemoryError:
        fail("there is not enough memory; docs/performance.md#sizing says what takes it")
        return 1


def main() -> None:
    """Run the `stormdepth` command, and end the process."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Results are UTF-8, whatever the locale is.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    code = _run_and_report()
    try:
        sys.stdout.flush()
    except OSError:
        code = code or 1
    sys.stderr.flush()
    os._exit(code)  # A normal exit would wait for any thread that is still waiting for a dead broker.
