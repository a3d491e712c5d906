"""Hold labelled counters, and write many series in Prometheus' text format.

prometheus-client builds several objects and escapes every label anew for each series of each scrape. With a thousand
groups that takes a second, during which scoring waits. Here a series' name and labels are written once and then reused.
"""

import threading
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.utils import floatToGoString

_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})
_CACHED_LABELS = 2**15  # This holds the different sets of labels of a thousand groups.

Labels = tuple[object, ...]


class Family(NamedTuple):
    """The series of one metric. Each row holds the values of a series' labels, and the series' own value."""

    name: str  # A counter's name ends in "_total".
    kind: Literal["counter", "gauge"]
    help_text: str
    label_names: tuple[str, ...]
    rows: Iterable[tuple[Labels, float]]

    def as_metric(self) -> Metric:
        """Return the family as prometheus-client's own object."""
        kind = CounterMetricFamily if self.kind == "counter" else GaugeMetricFamily
        metric = kind(self.name, self.help_text, labels=self.label_names)
        for labels, value in self.rows:
            metric.add_metric(list(map(str, labels)), float(value))
        return metric

    def as_text(self) -> str:
        """Return the same lines that prometheus-client would write."""
        name = self.name
        names = self.label_names
        lines = [f"{name}{_labels(names, labels)} {_number(value)}\n" for labels, value in self.rows]
        return f"# HELP {name} {self.help_text}\n# TYPE {name} {self.kind}\n{''.join(lines)}"


@lru_cache(_CACHED_LABELS)
def _labels(names: tuple[str, ...], values: Labels) -> str:
    pairs = [f'{name}="{str(value).translate(_ESCAPES)}"' for name, value in sorted(zip(names, values, strict=True))]
    return f"{{{','.join(pairs)}}}" if pairs else ""


_number = lru_cache(_CACHED_LABELS)(floatToGoString)


class Counter:
    """A counter with a series for each set of label values. Any thread may use it."""

    def __init__(self, name: str, help_text: str, label_names: tuple[str, ...]) -> None:
        self._family = Family(f"{name}_total", "counter", help_text, label_names, ())
        self._values: dict[Labels, float] = defaultdict(float)
        self._lock = threading.Lock()
        if not label_names:
            self.add(amount=0)

    def add(self, *labels: str, amount: float = 1) -> None:
        """Add to the series that has these label values. An amount of 0 only starts the series."""
        with self._lock:
            self._values[labels] += amount

    def remove(self, *labels: str) -> None:
        with self._lock:
            self._values.pop(labels, None)

    def family(self) -> Family:
        with self._lock:
            return self._family._replace(rows=list(self._values.items()))
