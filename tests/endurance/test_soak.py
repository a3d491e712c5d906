"""Ever new ids, for longer than anything remembers them."""

import numpy as np
import psutil
from support.curves import wave
from support.processes import STORMDEPTH, get, launcher, until

# The short form shrinks the memory of ids, so that it fills within seconds.
SHRUNK = launcher(
    "from stormdepth.connectors import limits; from stormdepth.connectors.outputs import prometheus\n"
    "from stormdepth.monitor.state import retention\n"
    "limits.REMEMBERED_IDS, retention.KEPT_FINISHED, prometheus.CURVE_SERIES = 1000, 50, 20"
)


def test_a_soak_leaves_everything_flat(programs, broker, topic, long):
    # The table of ids grows once more, by 9 MiB, after 175,000 insertions. The long form runs well past that.
    total, held = (300_000, 100_000 + 1000 + 300) if long else (8000, 1000 + 50 + 300)
    short_segments = {"segment_bytes": "16777216", "segment_ms": "3600000", "delete_retention_ms": "3600000"}
    broker.create(f"{topic}.state", cleanup_policy="compact", **short_segments)  # as docs/kafka.md advises
    daemon = programs.daemon(
        "--kafka", broker.address, "--topic", topic, launcher=(STORMDEPTH,) if long else SHRUNK
    ).ready()
    process, random, readings = psutil.Process(daemon.process.pid), np.random.default_rng(0), []
    step = total // 20
    for done in range(step, total + 1, step):
        curves = (wave(random, 12, 1.5 + 2 * (random.random() < 0.02)).round(3).tolist() for _ in range(step))
        broker.send(topic, [{"id": f"curve-{done + k}", "values": values} for k, values in enumerate(curves)])
        until(lambda done=done: daemon.metric("curves_total") == done, "the scores")
        series = sum(not line.startswith("#") for line in get(daemon.url + "/metrics")[1].splitlines())
        files = (broker.folder / f"data/{topic}.state-0").glob("*.log")
        stored = sum(file.stat().st_size for file in files) >> 20
        readings.append(
            (done, process.memory_info().rss >> 20, process.num_threads(), process.num_fds(), series, stored)
        )
    print("\nmessages, MiB, threads, files, series, MiB of state topic", *readings, sep="\n")
    # A scrape that is just ending still has its thread and its socket.
    _, memory, threads, files, series, _ = np.array(readings[12:]).T
    assert memory.max() <= 1.03 * memory[0] and np.ptp(threads) <= 1 and np.ptp(files) <= 2 and np.ptp(series) == 0
    state = {record.key(): record.value() for record in broker.records(f"{topic}.state")}
    assert held - 100 <= sum(value is not None for value in state.values()) <= held + 10
    assert not long or min(reading[-1] for reading in readings[-5:]) < 120
