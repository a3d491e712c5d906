"""Print the tables of docs/machine-results.md. Give the folder of real data, which holds `cycles/`.

The names of some tables may follow: rig, rig_limits, screws, places, healthy and buses.
"""

import gzip
import json
import sys
from collections import Counter
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests"))

import numpy as np
from support import trips
from support.curves import Monitor
from support.cycles import LOCAL_FAULTS, SENSORS, cycle, planted, pulse, sine

RIG_SENSORS = ("PS1", "PS2", "PS3", "FS1", "EPS1", "SE")
RIG_FAULTS = {"pump 1": (100, 1), "pump 2": (100, 2), "valve 90": (90, 0), "valve 80": (80, 0), "valve 73": (73, 0)}


def message(identifier, names, values, times=None, **fields):
    named = dict(zip(names, np.asarray(values, float).T.tolist(), strict=True))
    return {"id": identifier, "values": named} | ({} if times is None else {"times": list(times)}) | fields


def high_alerts(monitor, since=0):
    return [alert for alert in monitor.alerts[since:] if alert["priority"] == "high"]


class Rig:
    """The hydraulic rig's cycles with one state of the cooler, or with all. Healthy means a good valve and pump."""

    def __init__(self, data, cooler=None, seed=0):
        with np.load(data / "cycles/hydraulic.npz") as arrays:
            self.values = np.stack([arrays[name] for name in RIG_SENSORS], axis=-1)
            self._valve, self._pump, self._cooler = arrays["valve"], arrays["pump"], arrays["cooler"]
        self._chosen = self._cooler == cooler if cooler else self._cooler > 0
        healthy = self.having(100, 0)
        drawn = healthy[:200] if seed is None else np.random.default_rng(seed).choice(healthy, 200, replace=False)
        self.cooler, self.references = cooler, np.sort(drawn)
        self.healthy = np.setdiff1d(healthy, self.references)

    def having(self, valve, pump):
        return np.flatnonzero(self._chosen & (self._valve == valve) & (self._pump == pump))

    def messages(self, indices, prefix="", **fields):
        return [message(f"{prefix}{index}", RIG_SENSORS, self.values[index], **fields) for index in indices]

    def monitor(self, **rules):
        monitor = Monitor(**rules)
        monitor.send(*self.messages(self.references, reference=True))
        return monitor

    def shows(self, sensor, faulty):
        """Return whether a sensor's faulty cycles differ somewhere by three times the spread of healthy ones."""
        alike = self.having(100, 0)[self._cooler[self.having(100, 0)] == self._cooler[faulty[0]]]
        healthy, bad = (self.values[indices, :, RIG_SENSORS.index(sensor)] for indices in (alike, faulty))
        low, median, high = np.percentile(healthy, [25, 50, 75], axis=0)
        return bool((np.abs(np.median(bad, axis=0) - median) > 3 * (high - low) / 1.35).any())

    def through_fault(self, monitor, fault, length=24):
        """Send a fault and then healthy cycles. Return the high alerts, each one's cycle, and whether it recovered."""
        faulty, since = self.having(*RIG_FAULTS[fault])[:length], len(monitor.alerts)
        sent = self.messages(faulty)
        monitor.send(*sent, *self.messages(self.healthy[-25:], prefix=f"after {fault} "))
        raised = high_alerts(monitor, since)
        cycles = [1 + [one["id"] for one in sent].index(alert["id"]) for alert in raised]
        return raised, cycles, monitor.scorer.view("default").record.run.degradation is None


def named_sensor(alert):
    return alert["headline"].split("has degraded in ")[1].split(";")[0]


def rig(data, draws=10):
    print(
        "| Cooler | Window | Healthy cycles | Within the budget | Healthy streams with a high alert | Faults ", end=""
    )
    print("| Exactly one alert | Within ten cycles | With a sensor that shows it | Withdrawn |\n|" + " --- |" * 10)
    for cooler in (100, 20, 3, None):
        for frozen in (True, False) if cooler else (True,):  # To a rolling window, another cooler is a change.
            seen = Counter()
            for seed in range(draws):
                data_set = Rig(data, cooler, seed)
                monitor = data_set.monitor(frozen=frozen)
                monitor.send(*data_set.messages(data_set.healthy))
                seen["healthy"] += len(monitor.scores)
                seen["flagged"] += sum(score["p_value"] <= 0.02 for score in monitor.scores)
                seen["false"] += bool(high_alerts(monitor))
                for fault, state in RIG_FAULTS.items():
                    raised, cycles, recovered = data_set.through_fault(monitor, fault)
                    if len(raised) == 1:
                        seen["caught"] += 1
                        seen["soon"] += cycles[0] <= 10
                        seen["named"] += data_set.shows(named_sensor(raised[0]), data_set.having(*state)[:10])
                        seen["withdrawn"] += recovered
            print(
                f"| {f'{cooler}%' if cooler else 'All three'} | {'Frozen' if frozen else 'Rolling'} "
                f"| {seen['healthy']:,} | {seen['flagged'] / seen['healthy']:.1%} | {seen['false']} of {draws} "
                f"| {draws * len(RIG_FAULTS)} | {seen['caught']} | {seen['soon']} | {seen['named']} "
                f"| {seen['withdrawn']} |",
                flush=True,
            )


def rig_limits(data):
    print("\n| Cooler | References | Healthy cycles within the budget | Draws with a degradation |\n|" + " --- |" * 4)
    further = [Rig(data, None, seed) for seed in range(10, 20)]
    first = [[Rig(data, cooler, seed=None)] for cooler in (100, 20, 3, None)]
    for name, draws in [
        ("All three | Ten further draws", further),
        *((f"{one[0].cooler} | First", one) for one in first),
    ]:
        monitors = [draw.monitor(frozen=True) for draw in draws]
        for draw, monitor in zip(draws, monitors, strict=True):
            monitor.send(*draw.messages(draw.healthy))
        share = np.mean([score["p_value"] <= 0.02 for monitor in monitors for score in monitor.scores])
        print(f"| {name} | {share:.1%} | {sum(bool(high_alerts(monitor)) for monitor in monitors)} |", flush=True)


def false_degradations(count, seed, **rules):
    """Return the degradations in so many healthy made-up cycles, and the share of the cycles within the budget."""
    random, monitor, flagged, raised = np.random.default_rng(seed), Monitor(**rules), 0, 0
    monitor.send(*({"id": f"good {k}", "values": pulse(random).tolist(), "reference": True} for k in range(200)))
    for start in range(0, count, 1000):
        monitor.send(*({"id": start + k, "values": pulse(random).tolist()} for k in range(1000)))
        flagged += sum(score["p_value"] <= 0.02 for score in monitor.scores)
        raised += len(high_alerts(monitor))
        monitor.scores, monitor.alerts = [], []
    return raised, flagged / count


def healthy():
    print("\n| Window | Healthy cycles | Within the budget | Degradations |\n|" + " --- |" * 4)
    for frozen in (True, False):
        raised, shares = zip(*(false_degradations(20_000, seed, frozen=frozen) for seed in range(5)), strict=True)
        print(f"| {'Frozen' if frozen else 'Rolling'} | 100,000 | {np.mean(shares):.1%} | {sum(raised)} |", flush=True)


def screw_runs(data):
    with gzip.open(data / "cycles/screws.jsonl.gz") as file:
        return [json.loads(line) for line in file]


def screw_message(run, sensors=("torque", "angle"), **fields):
    return {"id": run["id"], "times": run["seconds"], "values": {name: run[name] for name in sensors}} | fields


def _p_values(scores, calibration):
    return (1 + (calibration >= scores[:, None]).sum(axis=1)) / (1 + len(calibration))


def _nearest_neighbour(references, runs, sensors):
    """Rank the distance to the nearest reference, with each run as 100 points of each standardised sensor."""

    def points(run):
        grid = np.linspace(run["seconds"][0], run["seconds"][-1], 100)
        return [np.interp(grid, run["seconds"], run[name]) for name in sensors]

    known, new = np.array(list(map(points, references))), np.array(list(map(points, runs)))
    scales = known.std(axis=(0, 2))[:, None]
    distances = np.array([np.linalg.norm((known - one) / scales, axis=(1, 2)) for one in (*known, *new)])
    return _p_values(distances[len(known) :].min(axis=1), np.sort(distances[: len(known)])[:, 1])


def screw_shares(runs, chosen, sensors=("torque", "angle")):
    """Return, by method, the shares of bad and of good runs within the budget. `chosen` indexes the references."""
    references, others = [runs[index] for index in chosen], [runs[k] for k in np.setdiff1d(range(len(runs)), chosen)]
    monitor = Monitor(frozen=True)
    monitor.send(*(screw_message(run, sensors, reference=True) for run in references))
    monitor.send(*(screw_message(run, sensors) for run in others))
    known, new = (np.array([np.ptp(run["seconds"]) for run in some]) for some in (references, others))
    p_values = {
        "stormdepth": np.array([score["p_value"] for score in monitor.scores]),
        "Duration alone": _p_values(np.abs(new - np.median(known)), np.abs(known - np.median(known))),
        "Nearest neighbour": _nearest_neighbour(references, others, sensors),
    }
    bad = np.array([run["label"] == "NOK" for run in others])
    return {name: ((p[bad] <= 0.02).mean(), (p[~bad] <= 0.02).mean()) for name, p in p_values.items()}


def screws(data):
    runs = screw_runs(data)
    good = [index for index, run in enumerate(runs) if run["label"] == "OK"]
    draws = [np.sort(np.random.default_rng(seed).choice(good, 300, replace=False)) for seed in range(5)]
    print("\n| References | Sensors | Method | Bad runs | Good runs |\n|" + " --- |" * 5)
    for name, sets in {"The first 300 good runs": [good[:300]], "Five random draws": draws}.items():
        for sensors in (("torque", "angle"), ("torque",)):
            results = [screw_shares(runs, chosen, sensors) for chosen in sets]
            for method in results[0]:
                columns = np.array([result[method] for result in results]).T
                cells = [" to ".join(dict.fromkeys(f"{x:.1%}" for x in (min(c), max(c)))) for c in columns]
                print(f"| {name} | {' and '.join(sensors)} | {method} | {' | '.join(cells)} |", flush=True)


def planted_faults(cycles, names, seed, references=200):
    """Plant a fault in each cycle after the references. Count those flagged, and those whose words are right.

    The place is right if the middle of the `stretch` is within 2% of the fault, and it spans under 35% of the cycle.
    """
    random, monitor, seen = np.random.default_rng(seed), Monitor(frozen=True), Counter()
    monitor.send(*(message(k, names, *one, reference=True) for k, one in enumerate(cycles[:references])))
    for number, (values, times) in enumerate(cycles[references:]):
        sensor, times = random.integers(len(names)), np.array(times)
        faulty, (start, end) = planted(values, times, LOCAL_FAULTS[number % len(LOCAL_FAULTS)], sensor, random)
        score = monitor.send(message(f"faulty {number}", names, faulty, times.tolist()))
        seen["planted"] += 1
        if score.p_value <= 0.02:
            seen["flagged"] += 1
            seen["sensor"] += score.standout.channel == names[sensor]
            if score.stretch and score.standout.channel == names[sensor]:
                first, last = (np.array([score.stretch.start, score.stretch.end]) - times[0]) / np.ptp(times)
                seen["both"] += bool(start - 0.02 <= (first + last) / 2 <= end + 0.02 and last - first < 0.35)
    return seen


def counted(cycles):
    return [(values, range(len(values))) for values in cycles]


def places(data, seed=1):
    random, data_set = np.random.default_rng(seed), Rig(data)
    good = random.permutation([run for run in screw_runs(data) if run["label"] == "OK"])[:550]
    sets = {
        "Hydraulic rig": (counted(data_set.values[random.permutation(data_set.having(100, 0))[:550]]), RIG_SENSORS),
        "Screws": ([(np.c_[run["torque"], run["angle"]], run["seconds"]) for run in good], ("torque", "angle")),
        "Made-up press": (counted(cycle(random) for _ in range(550)), SENSORS),
        "The same, noisier and more warped": (
            counted(cycle(random, noise=0.04, warp=1.6) for _ in range(550)),
            SENSORS,
        ),
        "Made-up sines": (counted(sine(random)[:, None] for _ in range(550)), ("level",)),
    }
    print("\n| Cycles | Faults | Within the budget | Sensor right | Sensor and place right |\n|" + " --- |" * 5)
    for name, (cycles, names) in sets.items():
        seen = planted_faults(cycles, names, seed)
        shares = " | ".join(f"{seen[part] / seen['flagged']:.1%}" for part in ("sensor", "both"))
        print(f"| {name} | {seen['planted']} | {seen['flagged']} | {shares} |", flush=True)


def buses(count=100):
    random, monitor = np.random.default_rng(1), Monitor(frozen=True)
    monitor.send(*(trips.trip(k, random, reference=True) for k in range(100)))
    print("\n| Trips | `route` | `delay` | Flagged before the end | Place right |\n|" + " --- |" * 5)
    for kind, finding in ((None, None), ("detour_at", "route"), ("held_at", "delay")):
        seen = Counter()
        for _ in range(count):
            km = random.uniform(1, 7)
            whole = trips.trip(len(monitor.scores) + 1000, random, **({kind: km} if kind else {}))
            before = whole | {name: whole[name][:-2] for name in ("times", "lat", "lon")} | {"final": False}
            seen["early"] += finding in monitor.send(before).findings
            score = monitor.send(whole)
            seen.update(score.findings)
            if finding in score.findings:
                times = [time.replace("+00:00", "Z") for time in whole["times"]]
                middle = (times.index(score.results[finding].start) + times.index(score.results[finding].end)) // 2
                gap = np.subtract((whole["lat"][middle], whole["lon"][middle]), trips.position(km)) * [1, 0.6]
                # The middle of a detour lies 500 m beside the route.
                seen["place"] += np.hypot(*gap) * trips.KM < (0.5 if finding == "delay" else 0.7)
        extra = f"{seen['early']} | {seen['place']}" if kind else " | "
        print(f"| {count} {kind or 'ordinary'} | {seen['route']} | {seen['delay']} | {extra} |", flush=True)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    tables = {table.__name__: partial(table, folder) for table in (rig, rig_limits, screws, places)}
    tables |= {"healthy": healthy, "buses": buses}
    for name in sys.argv[2:] or tables:
        tables[name]()
