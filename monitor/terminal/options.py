"""The commands' options, and where their values come from: flags, then variables, then the file."""

import tomllib
from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

from stormdepth.connectors.errors import system_fault

Decorator = Callable[[Any], Any]

RULES = (
    "window",
    "warm_up",
    "k",
    "threshold",
    "budget",
    "points",
    "min_samples",
    "alert_on",
    "motion_budget",
    "intensity_budget",
    "frozen",
)
TABLE = ("id", "time", "values", "ignore", "cut")
_NAMES: set[str] = set()
_ON_THE_LINE = {"files", "target", "yes", "style"}  # no variable and no file can give these


def option(name: str, text: str, **settings: Any) -> Decorator:
    key = name[2:].replace("-", "_")
    _NAMES.add(key)
    return click.option(
        name, help=text, envvar=f"STORMDEPTH_{key.upper()}", show_default="default" in settings, **settings
    )


def flag(name: str, text: str) -> Decorator:
    return option(name, text, is_flag=True)


def these(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for one in reversed(options):
            command = one(command)
        return command

    return decorate


class _Address(click.ParamType):  # type: ignore[type-arg]
    """A host and a port, or for --kafka several."""

    name = "HOST:PORT"

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        for address in str(value).split(",") if param.name == "kafka" else [str(value)]:
            host, colon, port = address.rpartition(":")
            if not (colon and port.isdecimal() and int(port) < 65536) or set(host) & set("/@ "):
                self.fail("it should be HOST:PORT, as in 127.0.0.1:9092", param, ctx)
        return str(value)


class _Lines(click.types.StringParamType):
    """Text for an option that may be repeated. A variable holds one to a line, spaces and all."""

    envvar_list_splitter = "\n"


class _Hours(click.ParamType):  # type: ignore[type-arg]
    """A number of hours. "never" is infinity."""

    name = "HOURS|never"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        try:
            if (hours := float("inf" if value == "never" else value)) >= 0:
                return hours
        except (TypeError, ValueError):
            pass
        self.fail(f"{value!r} is not a number of hours, or never", param, ctx)


class _Geometry(click.ParamType):  # type: ignore[type-arg]
    """A geometry's name. They are looked up late, since `--help` should not wait for Numba."""

    name = "NAME"

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        from stormdepth.core.geometry import GEOMETRIES

        return str(click.Choice(list(GEOMETRIES)).convert(value, param, ctx))


def _table(path: str, table: Any, allowed: set[str], where: str) -> dict[str, Any]:
    """A table of the file, with its values as they would be typed on the command line."""
    if not isinstance(table, dict):
        raise click.UsageError(f"{path}: {where} should be a table, as in [groups.NA]")
    found: dict[str, Any] = {}
    for name, value in table.items():
        key = name.replace("-", "_")
        if key not in allowed or isinstance(value, dict):
            hint = "; a secret comes from a variable or a file of its own" if "password" in key else ""
            raise click.UsageError(f"{path}: {name!r} is not an option {where}{hint}")
        found[key] = (
            [str(part) for part in (value if isinstance(value, list) else [value])]
            if key in ("reference", "watch", "only_group")
            else ",".join(map(str, value))
            if isinstance(value, list) and key in TABLE
            else str(value)
        )
    return found


def _load_config(context: click.Context, _: Any, path: str | None) -> None:
    if path is None:
        return
    try:
        with open(path, encoding="utf-8-sig") as file:
            content = tomllib.loads(file.read())
    except OSError as error:
        raise system_fault(error, f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise click.UsageError(f"{path}: {error}") from None
    groups = content.pop("groups", {})
    if not isinstance(groups, dict):
        raise click.UsageError(f"{path}: groups should be tables, as in [groups.NA]")
    context.default_map = _table(path, content, _NAMES - {"config"}, "of stormdepth")
    context.meta["groups"] = {
        name: _table(path, table, set(RULES), f"of group {name}") for name, table in groups.items()
    }


class Options:
    """The values of one command's options, as attributes. One that the command lacks is None."""

    def __init__(self, context: click.Context) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        if name not in _NAMES | _ON_THE_LINE:
            raise AttributeError(name)
        return self._context.params.get(name)

    def typed(self, name: str) -> bool:
        return self._context.get_parameter_source(name) == ParameterSource.COMMANDLINE

    def one_of(self, first: str, second: str) -> str | None:
        """Which of two rival options holds. A flag beats a variable or a file that sets the other."""
        given = [name for name in (first, second) if getattr(self, name)]
        if len(given) == 2 and self.typed(first) != self.typed(second):
            return first if self.typed(first) else second
        if len(given) == 2:
            raise click.UsageError(
                f"Give {' or '.join('FILE' if n == 'files' else f'--{n}' for n in given)}, not both."
            )
        return given[0] if given else None

    def rules(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in RULES if getattr(self, name) is not None}

    def group_rules(self) -> dict[str, dict[str, Any]]:
        """The file's options for single groups, where no flag or variable overrules them."""
        context, from_file = self._context, (ParameterSource.DEFAULT, ParameterSource.DEFAULT_MAP)
        open_to_file = {
            p.name: p for p in context.command.params if context.get_parameter_source(p.name or "") in from_file
        }
        return {
            group: self.rules()
            | {
                name: open_to_file[name].type(value, open_to_file[name], context)
                for name, value in table.items()
                if name in open_to_file
            }
            for group, table in context.meta.get("groups", {}).items()
        }


_SECONDS = click.FloatRange(0.01, 86400)

KAFKA = option("--kafka", "The Kafka brokers, with commas between.", type=_Address())
TOPIC = option("--topic", "The topic of curves.", default="curves")
STATE = option("--state", "The folder in which `run --watch` keeps its state across restarts.", metavar="DIR")
SESSION = option(
    "--session-timeout",
    "Seconds until a silent daemon loses its partitions.",
    type=click.FloatRange(1, 1800),
    default=10.0,
    metavar="S",
)
LISTEN = option("--listen", "Where to serve the page and /metrics.", type=_Address(), default="127.0.0.1:9807")
LISTEN_ON_REQUEST = option("--listen", "Where to serve /metrics, if at all.", type=_Address())
FORMAT = option(
    "--format", "How to print.", type=click.Choice(["table", "csv", "jsonl", "geojson", "kml"]), default="table"
)
SILENCE = (
    option("--expire-after", "Drop a live curve after this long a silence.", type=_Hours(), default=336),
    option("--finish-after", "Finish it after this long, and do not drop it.", type=_Hours()),
)
GUARDS = (
    option("--only-group", "Reject all other groups. May be repeated.", type=_Lines(), multiple=True, metavar="NAME"),
    option(
        "--memory",
        "The most that the curves held may take. One group may have half.  [default: 512]",
        type=click.IntRange(1),
        metavar="MIB",
    ),
)
RATE = option("--rate", "Send FILE at this many messages a second.", type=click.FloatRange(0.001), metavar="N")
LIVE = (
    flag("--live", "Send each curve sample by sample, interleaved in time."),
    flag("--ongoing", "Send each curve once, as still growing."),
)
WATCH = (
    option(
        "--watch",
        "A folder, or an HTTP directory listing, of files that change. May be repeated.",
        type=_Lines(),
        metavar="DIR|URL",
        multiple=True,
    ),
    option("--dormant-after", "Send a storm as final once its last fix is this old.", type=_Hours(), default=48),
    option("--poll", "Seconds between polls.  [default: 1 for a folder, 300 for a URL]", type=_SECONDS, metavar="S"),
)
HISTORY = (
    option("--reference", "History, learned first and in silence. May be repeated.", multiple=True, metavar="FILE"),
    option("--reference-until", "The last year of history to use.", type=int, metavar="YEAR"),
)
SELECTION = (
    option("--since", "Only curves that start in this year or later.", type=int, metavar="YEAR"),
    option("--until", "Only curves that start in this year or earlier.", type=int, metavar="YEAR"),
    option("--group", "Put the curves in this group.", metavar="NAME"),
    option(
        "--geometry",
        "What the numbers of a long CSV or .npy file are, such as multivariate, curve or outline.",
        type=_Geometry(),
    ),
    option(
        "--dates", "How to read 03/04/2020, if a file leaves it open.", type=click.Choice(["day-first", "month-first"])
    ),
    option("--id", "A table's columns that tell its curves apart; or row, header or file.", metavar="COLUMNS"),
    option("--time", "Its columns that give a sample's time; or row or header.", metavar="COLUMNS"),
    option("--values", "Its columns of values, by title or number, as in flow,temp or 3-26.", metavar="COLUMNS"),
    option("--ignore", "Its columns to leave out.", metavar="COLUMNS"),
    option("--cut", "Cut a long series into curves: 1d, 8h, or a count of samples.", metavar="LENGTH"),
    flag("--invests", "Keep invests, which are judged and never learned."),
)
BATCH_SCORING = (
    option("--k", "The whisker's length, in boxes.", type=float, default=2.0),
    option("--threshold", "An outlier must also be less deep than this share, as in 0.95.", type=float, metavar="P"),
    option(
        "--budget",
        "The share of curves to call unusual in shape.  [default: 0.05 for tracks, else 0]",
        type=float,
        metavar="B",
    ),
    option(
        "--motion-budget",
        "The share of dated tracks to call unusual in motion; 0 is off.  [default: twice --budget]",
        type=float,
        metavar="B",
    ),
    option(
        "--intensity-budget",
        "The share of storms to call unusual in their gain of wind; 0 is off.  [default: --budget]",
        type=float,
        metavar="B",
    ),
    option(
        "--points", "Resample to this many.  [default: 50 for tracks, else as given, up to 100]", type=int, metavar="N"
    ),
    option("--min-samples", "Fewer is too short.  [default: 8 for tracks, else 2]", type=int, metavar="N"),
    option(
        "--alert-on",
        "Which depth makes an outlier. With none, only the budgets alert.",
        type=click.Choice(["amplitude", "phase", "both", "none"]),
        default="amplitude",
    ),
)
SCORING = (
    option("--window", "How many finished curves each group keeps.", type=int, default=300, metavar="N"),
    option("--warm-up", "References needed before a verdict.  [default: 30]", type=int, metavar="N"),
    flag("--frozen", "Only history enters the window, so that a lasting fault never becomes normal."),
    *BATCH_SCORING,
)
LOGIN = (
    flag("--tls", "Connect with TLS."),
    option("--tls-ca", "Trust these certificates. Implies --tls.", metavar="FILE"),
    option("--tls-cert", "The client's certificate. Implies --tls.", metavar="FILE"),
    option("--tls-key", "Its key. A password for it goes in STORMDEPTH_TLS_KEY_PASSWORD.", metavar="FILE"),
    option(
        "--sasl-mechanism",
        "Log in with SASL.",
        type=click.Choice(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], case_sensitive=False),
    ),
    option("--sasl-username", "The user.", metavar="NAME"),
    option("--sasl-password-file", "Holds the password, unless STORMDEPTH_SASL_PASSWORD does.", metavar="FILE"),
)
BROKER = (
    option(
        "--partitions", "For the topic, if it has to be created.", type=click.IntRange(1, 1000), default=1, metavar="N"
    ),
    option("--compression", "For what is written.", type=click.Choice(["gzip", "snappy", "lz4", "zstd"])),
    *LOGIN,
)
COMMON = (
    option("--config", "A TOML file of options.", is_eager=True, callback=_load_config, metavar="FILE"),
    option("--log-format", "For standard error.", type=click.Choice(["text", "json"]), default="text"),
)
