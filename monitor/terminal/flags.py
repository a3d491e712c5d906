"""Declare the options to click: their flags, types, defaults, environment variables and help.

Each constant is a decorator that adds one option, or several related options, to a command in `cli`. Every option
also needs a field in the command's class in `options`, or for a scoring option a key in `rule_options`.
"""

from collections.abc import Callable
from typing import Any

import click

from . import config_file
from .value_types import Address, GeometryName, Hours, Lines, Moment, NameAndBudget, NameAndPosition, PageUrl, Scale

Decorator = Callable[[Any], Any]

_DECLARED: set[str] = set()  # `_option` collects the names here, so that the config file can be checked against them.


def _option(flag: str, description: str, **settings: Any) -> Decorator:
    """Declare an option that can also be set by an environment variable or in the config file."""
    name = flag.removeprefix("--").replace("-", "_")
    _DECLARED.add(name)
    return click.option(
        flag, help=description, envvar=f"STORMDEPTH_{name.upper()}", show_default="default" in settings, **settings
    )


def _switch(flag: str, description: str) -> Decorator:
    """Declare an option that takes no value."""
    return _option(flag, description, is_flag=True)


def combine(*options: Decorator) -> Decorator:
    """Return one decorator that adds all these options. `--help` lists them in this order."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _load_config(context: click.Context, _: click.Parameter, path: str | None) -> None:
    if path is not None:
        config_file.load(context, path, allowed=_DECLARED - {"config"})


COMMON = combine(
    _option(
        "--config",
        "Read options from this TOML file. Flags and environment variables override the file.",
        is_eager=True,  # The file supplies the defaults of the other options, so it is read before them.
        expose_value=False,
        callback=_load_config,
        metavar="FILE",
    ),
    _option(
        "--log-format",
        "The format of the log, which goes to standard error.",
        type=click.Choice(["text", "json"]),
        default="text",
    ),
)

# Where curves come from.

WATCH = combine(
    _option(
        "--watch",
        "Follow the new and changed files in this folder or HTTP directory listing. May be repeated.",
        type=Lines(),
        metavar="DIR|URL",
        multiple=True,
    ),
    _option(
        "--dormant-after",
        "Treat a watched storm as finished once its last fix is this many hours old.",
        type=Hours(),
        default=48,
    ),
    _option(
        "--poll",
        "Look for changes in the watched files every S seconds.  [default: 1 for a folder, 300 for a URL]",
        type=click.FloatRange(0.01, 86400),
        metavar="S",
    ),
)
HISTORY = combine(
    _option(
        "--reference",
        "Take the curves in this file as history: references that are loaded first and raise no alerts. "
        "A URL is downloaded once, and builtin is the Atlantic storms of 1975 to 2024. May be repeated.",
        multiple=True,
        metavar="FILE|URL|builtin",
    ),
    _option(
        "--reference-until",
        "Use only the --reference curves that start in this year or earlier.",
        type=int,
        metavar="YEAR",
    ),
)
# Each of these options replaces a guess that a reader would otherwise make.
_GUESSES = combine(
    _option(
        "--missing",
        "The numbers or words that mark a missing value, as in -9999,ERR. With none, every number is a value.",
        metavar="MARKS",
    ),
    _option(
        "--time-zone",
        "The zone of the times that have no offset, and of the days of --cut, as in Europe/Berlin or +05:30.",
        metavar="ZONE",
    ),
    _option(
        "--time-format",
        "What times that are numbers count, or whether 1:30 is hours and minutes or minutes and seconds.",
        type=click.Choice(["number", "excel", "unix", "unix-ms", "unix-us", "unix-ns", "h:mm", "m:ss"]),
    ),
    _option(
        "--time-marks",
        "Whether a time marks the start or the end of its interval. With end, --cut puts midnight into the day before.",
        type=click.Choice(["start", "end"]),
    ),
    _option(
        "--calendar",
        "The calendar of the dates: the real one, which is standard, or a climate model's.",
        type=click.Choice(["standard", "360_day", "noleap", "all_leap"]),
    ),
    _option(
        "--gap",
        "Start a new track where an id or a name has had no position for longer than this, as in 2d, or never.",
        metavar="LENGTH|never",
    ),
    _option(
        "--repeated-ids",
        "Whether curves of different files that share an id are all kept, under ids such as monday:1, or the last "
        "replaces the others.  [default: keep, but replace for JSON messages]",
        type=click.Choice(["keep", "replace"]),
    ),
    _option("--header", "The number of the line that has a table's titles, or none.", metavar="LINE|none"),
    _option("--separator", "The character between a table's cells, or tab or space.", metavar="CHARACTER"),
    _option("--decimal", "The mark before a number's decimals.", type=click.Choice(["point", "comma"])),
    _option("--sheet", "The sheet of a workbook to read.", metavar="NAME"),
    _option("--encoding", "The encoding of text that is not Unicode or Windows-1252, as in cp1251.", metavar="NAME"),
    _option("--wind-unit", "The unit of a table's winds.", type=click.Choice(["kt", "m/s", "km/h", "mph"])),
)
SELECTION = combine(
    _option("--since", "Read only the curves that start in this year or later.", type=int, metavar="YEAR"),
    _option("--until", "Read only the curves that start in this year or earlier.", type=int, metavar="YEAR"),
    _option("--group", "Put the curves in this group. A curve is compared only within its group.", metavar="NAME"),
    _option(
        "--geometry",
        "The kind of curve in a table or .npy file, such as multivariate, curve (an open curve) or outline.",
        type=GeometryName(),
    ),
    _option(
        "--dates",
        "How to read a date such as 03/04/2020, if the file does not show the order.",
        type=click.Choice(["day-first", "month-first"]),
    ),
    _option(
        "--id",
        "The columns of a table that identify each curve. Give row, header or file if each row, each column or the "
        "whole file is one curve.",
        metavar="COLUMNS",
    ),
    _option(
        "--time",
        "The columns of a table that hold each sample's time. Give row to use the order of the rows, or header if "
        "the columns' titles are the times.",
        metavar="COLUMNS",
    ),
    _option(
        "--values",
        "The columns of a table that hold the values, by title or number, as in flow,temp or 3-26.",
        metavar="COLUMNS",
    ),
    _option("--ignore", "The columns of a table to leave out.", metavar="COLUMNS"),
    _option(
        "--cut",
        "Cut a long series into curves of this length: a duration such as 1d or 8h, or a number of samples.",
        metavar="LENGTH",
    ),
    _option(
        "--map",
        "Take a field of each message from your own JSON by a JMESPath expression, as in id=cycle.number or "
        "values.torque=steps[].torque[]. May be repeated.",
        type=Lines(),
        multiple=True,
        metavar="FIELD=EXPRESSION",
    ),
    _switch(
        "--invests",
        "Also read invests, the disturbances that an agency is only watching. They are scored, but never become "
        "references.",
    ),
    _GUESSES,
)
PLAYBACK = combine(
    _switch("--live", "Send each curve sample by sample, as it grew, with all curves interleaved in time."),
    _switch("--ongoing", "Send each curve once, marked as still growing."),
)
ONLY = _option(
    "--only",
    "Show only the curves with this id, this name, or this name and year, as in 'dorian 2019'. The other curves still "
    "serve as references. May be repeated.",
    type=Lines(),
    multiple=True,
    metavar="ID",
)
AS_OF = _option(
    "--as-of",
    "Use only the samples, history and forecasts that were known at this time, as in 2019-09-03T00:00. It is in UTC "
    "unless it names a zone.",
    type=Moment(),
)
RATE = _option("--rate", "Send the FILE arguments at N messages a second.", type=click.FloatRange(0.001), metavar="N")

# How curves are scored.

SCORING = combine(
    _option(
        "--k",
        "The length of the depth boxplot's whisker. A curve is an outlier if its depth is below "
        "median - k * (max - median) of the references' depths.",
        type=float,
        default=2.0,
    ),
    _option(
        "--threshold",
        "Call a curve an outlier only if it is also less deep than this share of the references, as in 0.95.",
        type=float,
        metavar="P",
    ),
    _option(
        "--budget",
        "The significance level of the shape test: the share of ordinary curves to call unusual in shape. The other "
        "judges' budgets follow it, so 0 turns off every judge and leaves only the whisker.  "
        "[default: 0.05 for tracks, else 0.02]",
        type=float,
        metavar="B",
    ),
    _option(
        "--judge-budget",
        "The significance level of one test (a judge), as in stall=0.02. The judges are shape; motion, stall, "
        "intensity and strength for storms; degradation for machines; and route and delay for vehicles. With 0, that "
        "judge is off. May be repeated.  [default: twice --budget for motion, 0.4 of that for stall, 0.8 of "
        "intensity's for strength, and --budget for the others]",
        type=NameAndBudget(),
        multiple=True,
    ),
    _option(
        "--motion-budget",
        "The same as --judge-budget motion=B: the share of dated tracks to call unusual in their motion.",
        type=float,
        metavar="B",
    ),
    _option(
        "--intensity-budget",
        "The same as --judge-budget intensity=B: the share of storms to call unusual in their gain of wind.",
        type=float,
        metavar="B",
    ),
    _option(
        "--place",
        "A place that you care about, as in Miami=25.8,-80.2. An unusual storm within 300 km of it has high "
        "priority. May be repeated.",
        type=NameAndPosition(),
        multiple=True,
    ),
    _option(
        "--points",
        "Resample each curve to N points.  [default: 50 for tracks, else as many as the curves have, up to 100]",
        type=int,
        metavar="N",
    ),
    _option(
        "--scale",
        "Divide the values of functions by this number before they are compared, since depth depends on their unit. "
        "With auto, the number is the references' typical standard deviation.",
        type=Scale(),
    ),
    _option(
        "--min-samples",
        "Report a curve with fewer than N samples as too short.  [default: 8 for tracks, else 2]",
        type=int,
        metavar="N",
    ),
    _option(
        "--alert-on",
        "The depth that can make a curve an outlier: amplitude measures shape, and phase measures timing. "
        "With none, only the budgets flag curves.",
        type=click.Choice(["amplitude", "phase", "both", "none"]),
        default="amplitude",
    ),
)
WINDOW = combine(
    _option(
        "--window",
        "Keep the latest N finished curves of each group as its references.",
        type=int,
        default=300,
        metavar="N",
    ),
    _option("--warm-up", "Judge a curve only once its group has N references.  [default: 30]", type=int, metavar="N"),
    _switch(
        "--frozen",
        "Keep only history, such as --reference, as references, so that a slow drift never comes to look normal.",
    ),
    _option(
        "--score-every",
        "Score a curve that arrives one sample a message only at every Nth sample, and at its end.",
        type=int,
        default=1,
        metavar="N",
    ),
)
SILENCE = combine(
    _option(
        "--expire-after",
        "Drop an unfinished curve after this many hours without a change.",
        type=Hours(),
        default=336,
    ),
    _option(
        "--finish-after",
        "Treat an unfinished curve as finished after this many hours without a change. Replaces --expire-after.",
        type=Hours(),
    ),
)
LIMITS = combine(
    _option(
        "--only-group",
        "Accept curves of this group, and reject all other groups. May be repeated.",
        type=Lines(),
        multiple=True,
        metavar="NAME",
    ),
    _option(
        "--memory",
        "Limit the memory of curves and their distances, in MiB. One group may use half.  [default: 512]",
        type=click.IntRange(1),
        metavar="MIB",
    ),
)

# Kafka.

KAFKA = combine(
    _option("--kafka", "The addresses of the Kafka brokers, separated by commas.", type=Address(several=True)),
    _option("--topic", "The Kafka topic that carries the curves.", default="curves"),
)
KAFKA_KEY = _option(
    "--kafka-key", "Take this field of each message from the Kafka record's key.", type=click.Choice(["group", "id"])
)
SESSION_TIMEOUT = _option(
    "--session-timeout",
    "Let Kafka give this daemon's partitions to another daemon after S seconds without a heartbeat.",
    type=click.FloatRange(1, 1800),
    default=10.0,
    metavar="S",
)
PRODUCER = combine(
    _option(
        "--partitions",
        "Create the topic with N partitions, if it does not exist yet.",
        type=click.IntRange(1, 1000),
        default=1,
        metavar="N",
    ),
    _option(
        "--compression",
        "Compress the records that are written to Kafka.",
        type=click.Choice(["gzip", "snappy", "lz4", "zstd"]),
    ),
)
LOGIN = combine(
    _switch("--tls", "Connect to Kafka with TLS."),
    _option("--tls-ca", "Trust the certificate authorities in this file. Implies --tls.", metavar="FILE"),
    _option("--tls-cert", "Present this client certificate to Kafka. Implies --tls.", metavar="FILE"),
    _option(
        "--tls-key",
        "The private key of the client certificate. Put the key's password in STORMDEPTH_TLS_KEY_PASSWORD.",
        metavar="FILE",
    ),
    _option(
        "--sasl-mechanism",
        "Log in to Kafka with this SASL mechanism.",
        type=click.Choice(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], case_sensitive=False),
    ),
    _option("--sasl-username", "The user name for the SASL login.", metavar="NAME"),
    _option(
        "--sasl-password-file",
        "Read the SASL password from this file, and not from STORMDEPTH_SASL_PASSWORD.",
        metavar="FILE",
    ),
)

# Where results go.

STATE = _option("--state", "The folder in which `run --watch` keeps its state across restarts.", metavar="DIR")
LISTEN = _option(
    "--listen", "Serve the web page and /metrics at this address.", type=Address(), default="127.0.0.1:9807"
)
LISTEN_ON_REQUEST = _option("--listen", "Serve /metrics at this address. By default nothing is served.", type=Address())
RECEIVERS = combine(
    _option(
        "--webhook", "POST each alert's JSON to this URL. May be repeated.", type=Lines(), multiple=True, metavar="URL"
    ),
    _option(
        "--notify-file",
        "Send each alert by email, to a chat or to a phone. The file has one Apprise URL on each line.",
        metavar="FILE",
    ),
    _option(
        "--page-url",
        "The address at which people reach the web page, for the links in notifications.  [default: that of --listen]",
        type=PageUrl(),
    ),
)
NOTIFY_PRIORITY = _option(
    "--notify-priority",
    "Notify only of alerts with this priority or a higher one.",
    type=click.Choice(["low", "normal", "high"]),
    default="normal",
)
FORMAT = _option(
    "--format",
    "The format of the output. The map formats geojson and kml are for tracks only.",
    type=click.Choice(["table", "csv", "jsonl", "geojson", "kml"]),
    default="table",
)

# The options of single commands.

EXIT = _switch("--exit", "Exit when the replay ends, and do not keep serving the page.")
ALERTS = _switch("--alerts", "Print only the alerts, and not every score.")
REPORT = _option("--report", "Also write the results as one self-contained HTML page.", metavar="OUT.html")
SCHEDULER = _option(
    "--scheduler", "Compute the distances on the Dask cluster whose scheduler has this address.", metavar="ADDRESS"
)

# No environment variable and no config file can set these.
REVIEW = click.option(
    "--report",
    "review",
    help="Also write a review as one HTML page: which curves alerted, when, why and how early. Use it with --live.",
    metavar="OUT.html",
)
TEST = click.option("--test", is_flag=True, help="Send one test alert to each receiver, and say what happened.")
GROUPS_FORMAT = click.option(
    "--format", "style", help="The format of the output.", type=click.Choice(["table", "csv", "jsonl"]), default="table"
)
INSPECT_FORMAT = click.option(
    "--format", "style", help="The format of the output.", type=click.Choice(["table", "jsonl"]), default="table"
)
YES = click.option(
    "--yes", is_flag=True, help="Carry out the reset. Without --yes, the command only says what would be forgotten."
)
