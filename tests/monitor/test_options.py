"""From flags, variables and the config file to each command's typed options and to the scorer's settings."""

import logging
import os
import subprocess
import sys
from dataclasses import FrozenInstanceError
from itertools import combinations
from math import inf

import click
import pytest
from support.curves import history, write_lines
from support.processes import cli as run_command
from support.processes import results

from stormdepth.connectors.errors import Unusable
from stormdepth.core.geography.places import Place
from stormdepth.core.geometry.track import Track
from stormdepth.monitor.cli import cli
from stormdepth.monitor.judges import reporting
from stormdepth.monitor.judges.base import Judge
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.runtime.start import options_in_force
from stormdepth.monitor.terminal import options
from stormdepth.monitor.terminal.settings import daemon_settings, limited_settings, scoring_settings

# Each command's class of options, and the arguments that the command requires.
COMMANDS = {
    "demo": (options.DemoOptions, []),
    "run": (options.RunOptions, []),
    "publish": (options.PublishOptions, []),
    "replay": (options.ReplayOptions, ["a.jsonl"]),
    "scan": (options.ScanOptions, ["a.jsonl"]),
    "inspect": (options.InspectOptions, ["a.jsonl"]),
    "groups": (options.GroupsOptions, []),
    "reset": (options.ResetOptions, ["NA"]),
    "notify": (options.NotifyOptions, ["--test"]),
}
LEVELS = ["file", "table", "variable", "flag"]  # The weakest comes first.
ALIASES = {"shape": "budget", "motion": "motion-budget", "intensity": "intensity-budget"}


@pytest.fixture
def parse(tmp_path, monkeypatch):
    """Return a function that reads a command's options from flags, a config file and variables."""
    for name in list(os.environ):
        if name.startswith("STORMDEPTH_"):
            monkeypatch.delenv(name)

    def parse(flags="", config=None, command="replay", **variables):
        options_class, required = COMMANDS[command]
        arguments = [*flags.split(), *required]
        if config is not None:
            (tmp_path / "config.toml").write_text(config)
            arguments += ["--config", str(tmp_path / "config.toml")]
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(f"STORMDEPTH_{name.upper()}", value)
            parsed = options_class.from_context(cli.commands[command].make_context(command, arguments))
            if isinstance(parsed, options.ScoringOptions):
                return parsed, scoring_settings(parsed)
        return parsed, None

    return parse


@pytest.fixture
def settings(parse):
    """Return a function like `parse`, whose result is the settings."""
    return lambda *arguments, **more: parse(*arguments, **more)[1]


@pytest.fixture
def settings_at(settings):
    """Return a function that takes (level, option, value) triples. The table is that of group NA."""

    def settings_at(*entries):
        flags = [f"--{option} {value}" for level, option, value in entries if level == "flag"]
        top = [f'{option} = "{value}"' for level, option, value in entries if level == "file"]
        table = [f'{option} = "{value}"' for level, option, value in entries if level == "table"]
        variables = {option.replace("-", "_"): value for level, option, value in entries if level == "variable"}
        return settings(" ".join(flags), "\n".join([*top, "[groups.NA]", *table]), **variables)

    return settings_at


def budgets(rules):
    """Return every budget that is set, by the judge's name."""
    assert "shape" not in rules.judge_budgets
    return dict(rules.judge_budgets) | ({} if rules.budget is None else {"shape": rules.budget})


def spellings(judge, budget):
    """Return the two (option, value) pairs that set a judge's budget: the alias, and --judge-budget."""
    return (ALIASES[judge], str(budget)), ("judge-budget", f"{judge}={budget}")


def test_every_command_has_a_frozen_class_that_matches_its_flags(parse):
    assert COMMANDS.keys() == cli.commands.keys()
    for command in COMMANDS:
        parsed, _ = parse(command=command)
        with pytest.raises(FrozenInstanceError):
            parsed.log_format = "json"


def test_a_command_cannot_read_an_option_that_it_lacks(parse):
    parsed, _ = parse(config='kafka = "127.0.0.1:1"\nwindow = 7', command="scan")
    assert not hasattr(parsed, "kafka") and "window" not in parsed.default_rules.values
    with pytest.raises(AssertionError, match="no option kafka"):
        parsed.is_typed("kafka")


@pytest.mark.process
def test_help_imports_no_numba():
    code = (
        "import sys; from stormdepth.monitor.cli import cli\n"
        "for command in cli.commands: cli.main([command, '--help'], standalone_mode=False)\n"
        "assert not {'numba', 'numpy', 'river', 'sklearn'} & sys.modules.keys()"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("--judge-budget NAME=B") == 4


def test_the_default_settings_and_those_of_a_daemon(parse):
    assert daemon_settings(parse(command="run")[0]) == Settings()
    assert limited_settings(parse()[0]) == Settings(expire_after=inf)
    parsed, _ = parse("--finish-after 2 --expire-after never --memory 64 --only-group NA", command="run")
    assert daemon_settings(parsed) == Settings(expire_after=inf, finish_after=7200, only=frozenset({"NA"}), memory=64)
    assert daemon_settings(parse("--finish-after never", command="run")[0]).finish_after is None


def test_a_typed_option_beats_its_rival_from_the_file(parse):
    assert parse("--ongoing", "live = true")[0].playback_mode() == "ongoing"
    assert parse(config="live = true")[0].playback_mode() == "live"
    assert parse()[0].playback_mode() is None
    with pytest.raises(click.UsageError, match="Give --live or --ongoing, not both"):
        parse(config="live = true", ongoing="1")[0].playback_mode()


def test_lists_in_the_file(parse):
    parsed, _ = parse(config='reference = "a b.txt"\nonly-group = ["NA", 7]\nvalues = ["flow", 3]')
    assert (parsed.reference, parsed.only_group, parsed.values) == (("a b.txt",), ("NA", "7"), "flow,3")


@pytest.mark.parametrize(("weaker", "stronger"), list(combinations(LEVELS, 2)))
def test_the_stronger_level_sets_an_ordinary_option(settings_at, weaker, stronger):
    assert settings_at((weaker, "window", "50"), (stronger, "window", "60")).rules("NA").window == 60


def test_a_table_keeps_what_it_does_not_set_and_can_turn_a_switch_off(settings):
    chosen = settings(config="frozen = true\nk = 3\n[groups.NA]\nfrozen = false")
    assert (chosen.rules("NA"), chosen.rules("EP")) == (Rules(k=3), Rules(k=3, frozen=True))


def test_a_tables_value_is_checked_only_where_it_applies(settings):
    config = '[groups.NA]\nwindow = "many"'
    with pytest.raises(click.BadParameter, match="'many' is not a valid integer"):
        settings(config=config)
    assert settings("--window 50", config).rules("NA").window == 50
    assert settings(config=config, command="scan").rules("NA") == Rules()


@pytest.mark.parametrize("command", ["demo", "run", "replay", "scan"])
def test_judge_budget_is_repeatable_and_shape_sets_the_budget(settings, command):
    flags = "--judge-budget motion=0.3 --judge-budget shape=0.01 --judge-budget intensity=0 --judge-budget motion=0.2"
    assert settings(flags, command=command).default == Rules(budget=0.01, judge_budgets={"motion": 0.2, "intensity": 0})


def test_a_command_that_scores_nothing_ignores_the_budgets_in_the_file(parse):
    parsed, _ = parse(config='judge-budget = "motion=0.1"\ntopic = "storms"', command="publish")
    assert parsed.topic == "storms"


@pytest.mark.parametrize("separator", [" ", ",", ", ", "\n", "\t"])
def test_the_variable_holds_several_budgets(settings, separator):
    chosen = settings(judge_budget=f"motion=0.1{separator}shape=0.2{separator}")
    assert budgets(chosen.default) == {"motion": 0.1, "shape": 0.2}


def test_the_file_takes_a_list_or_one_string(settings):
    chosen = settings(config='judge-budget = ["motion=0.1", "shape=0.2"]\n[groups.NA]\njudge_budget = "motion=0.3"')
    assert budgets(chosen.rules("EP")) == {"motion": 0.1, "shape": 0.2}
    assert budgets(chosen.rules("NA")) == {"motion": 0.3, "shape": 0.2}


@pytest.mark.parametrize("judge", ALIASES)
@pytest.mark.parametrize(("weaker", "stronger"), list(combinations(LEVELS, 2)))
def test_the_stronger_level_sets_a_budget_in_either_spelling(settings_at, judge, weaker, stronger):
    for loser in spellings(judge, 0.1):
        for winner in spellings(judge, 0.0):
            assert budgets(settings_at((weaker, *loser), (stronger, *winner)).rules("NA")) == {judge: 0}


@pytest.mark.parametrize("judge", ALIASES)
@pytest.mark.parametrize("level", LEVELS)
def test_at_one_level_judge_budget_beats_the_alias(settings_at, judge, level):
    alias = (level, *spellings(judge, 0.1)[0])
    general = (level, *spellings(judge, 0.2)[1])
    assert budgets(settings_at(alias, general).rules("NA")) == {judge: 0.2}
    assert budgets(settings_at(general, alias).rules("NA")) == {judge: 0.2}


@pytest.mark.parametrize(("weaker", "stronger"), list(combinations(LEVELS, 2)))
def test_a_stronger_level_does_not_hide_the_budgets_of_other_judges(settings_at, weaker, stronger):
    chosen = settings_at((weaker, "judge-budget", "motion=0.1"), (stronger, "judge-budget", "intensity=0.2"))
    assert budgets(chosen.rules("NA")) == {"motion": 0.1, "intensity": 0.2}
    assert ("motion" in chosen.default.judge_budgets) == (weaker != "table")
    assert ("intensity" in chosen.default.judge_budgets) == (stronger != "table")


def test_a_new_judge_needs_no_edit_to_the_options(settings, monkeypatch):
    class Stall(Judge):
        finding = "stall"

    monkeypatch.setattr(reporting, "JUDGES", (*reporting.JUDGES, Stall))
    monkeypatch.setitem(reporting.JUDGE_OF, "stall", Stall)
    assert budgets(settings("--judge-budget stall=0.02").default) == {"stall": 0.02}


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("value", ["motion", "motion=", "=0.1", "0.1", "motion=often", "motion=0.1=0.2"])
def test_a_malformed_budget_names_the_option_and_shows_the_form(settings_at, level, value):
    with pytest.raises(click.BadParameter) as error:
        settings_at((level, "judge-budget", value))
    assert error.value.exit_code == 2
    assert error.value.format_message() == (
        f"Invalid value for '--judge-budget': '{value}' should be one judge's name and its budget, as in motion=0.05"
    )


def test_a_toml_table_of_budgets_is_refused_with_the_right_form(settings):
    with pytest.raises(click.UsageError, match=r'should be a list, as in judge-budget = \["motion=0.05"\]'):
        settings(config="judge-budget = {motion = 0.05}")


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("judge-budget", "speed=0.1", "--judge-budget: there is no judge named 'speed'; choose from shape, motion"),
        ("judge-budget", "outlook=0.1", "--judge-budget: outlook has no budget of its own; it shares the budget of"),
        ("judge-budget", "motion=5", "--judge-budget motion is a share, from 0 to below 1 as in 0.05, not 5.0"),
        ("judge-budget", "shape=nan", "--judge-budget shape is a share, from 0 to below 1 as in 0.05, not nan"),
        ("budget", "-1", "--budget is a share, from 0 to below 1 as in 0.05, not -1.0"),
        ("motion-budget", "1", "--motion-budget is a share, from 0 to below 1 as in 0.05, not 1.0"),
        ("intensity-budget", "2", "--intensity-budget is a share, from 0 to below 1 as in 0.05, not 2.0"),
    ],
)
def test_a_wrong_name_or_budget_names_the_option_that_set_it(settings_at, level, option, value, message):
    with pytest.raises(Unusable) as error:
        settings_at((level, option, value))
    assert str(error.value).startswith(f"for group NA, {message}" if level == "table" else message)


@pytest.mark.process
def test_an_unknown_judge_exits_with_2_before_any_file_is_read(tmp_path):
    done = run_command("replay", "--judge-budget", "speed=0.1", tmp_path / "missing.jsonl", code=2)
    assert "--judge-budget: there is no judge named 'speed'" in done.stderr


@pytest.mark.process
def test_the_budgets_reach_the_scores(tmp_path):
    storms = write_lines(tmp_path / "storms.jsonl", [*history(40), *history(40, group="EP")])
    (tmp_path / "config.toml").write_text('[groups.EP]\njudge-budget = "motion=0"')
    scores = results("replay", "--config", tmp_path / "config.toml", "--judge-budget", "shape=0.1", storms)
    assert {score["group"] for score in scores} == {"NA", "EP"}
    assert {score["group"] for score in scores if score.get("motion")} == {"NA"}


def test_stall_and_strength_follow_motion_and_intensity(parse):
    def budgets(flags):
        rules = parse(flags)[1].default
        return [reporting.JUDGE_OF[name].budget_for(Track, rules) for name in ("stall", "strength")]

    assert budgets("") == [0.04, 0.04] and budgets("--budget 0.025") == [0.02, 0.02]
    assert budgets("--motion-budget 0 --intensity-budget 0.1") == [0, 0.08]
    assert budgets("--budget 0 --judge-budget stall=0.03") == [0.03, 0]


@pytest.mark.parametrize(
    ("flags", "config", "warning"),
    [
        (
            "--budget 0",
            None,
            "With --budget 0, every judge is off (shape, motion, intensity, outlook, stall, strength, ",
        ),
        ("--motion-budget 0", None, "With --motion-budget 0, the outlook and stall judges are off too. To keep "),
        ("--judge-budget intensity=0", None, "With --judge-budget intensity=0, the strength judge is off too. "),
        ("", "[groups.WP]\nbudget = 0", "For group WP, with --budget 0, every judge is off"),
        ("--judge-budget stall=0", None, None),
        ("", None, None),
    ],
)
def test_a_budget_of_zero_says_which_other_judges_it_turns_off(parse, flags, config, warning, monkeypatch):
    logged = []
    monkeypatch.setattr(logging.getLogger("stormdepth"), "warning", lambda _, text: logged.append(text))
    parse(flags, config)
    assert [text[: len(warning)] for text in logged] == [warning] if warning else not logged


MIAMI = Place("Miami", 25.8, -80.2)


@pytest.mark.parametrize(
    "text", ["25.8,-80.2", " +25.8 , -80.2 ", "25.8N,80.2w", "25.8° N, 80.2° W", "25.8,\u221280.2"]
)
def test_a_place_as_people_type_it(parse, text):
    assert parse(place=f"Miami ={text}")[1].default.places == (MIAMI,)


def test_places_come_from_flags_variables_and_each_groups_table(parse):
    settings = parse(config='place = "Miami=25.8,-80.2"\n[groups.SP]\nplace = ["Suva=18.1S,178.4E", "A=B=0,0"]')[1]
    assert settings.rules("NA").places == (MIAMI,)
    assert settings.rules("SP").places == (Place("Suva", -18.1, 178.4), Place("A=B", 0, 0))
    assert parse(place="Miami=25.8,-80.2\nKey West=24.6,-81.8")[1].default.places[1].name == "Key West"
    assert parse("--place Miami=25.8,-80.2", 'place = "Other=1,2"')[1].default.places == (MIAMI,)
    assert "--place Miami=25.8,-80.2 " in options_in_force(settings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Miami", "should be a name, a latitude and a longitude"),
        ("=25.8,-80.2", "should be a name"),
        ("Miami=25,8,-80,2", "should be a name"),
        ("Miami=nan,0", "should be a name"),
        ("Miami=80.2W,25.8N", "should be a name"),
        ("Manila=121,14.6", "the latitude is not between -90 and 90"),
        ("Miami=25.8N,-80.2W", "the longitude has both a minus sign and W"),
    ],
)
def test_a_wrong_place_is_refused_with_its_cause(parse, text, cause):
    with pytest.raises(click.BadParameter, match=cause):
        parse(f"--place {text}")
