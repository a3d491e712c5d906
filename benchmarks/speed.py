"""Print the table of docs/performance.md. Name parts to run only those. It needs Linux and two idle cores."""

import re
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests"))  # for the broker and the processes

import pairs
import reading
import releases
import sizes
import streaming
import through_kafka
import watching
from llvmlite import binding

PARTS = [
    *(pairs.tracks, pairs.functions, pairs.shapes, pairs.accuracy, pairs.share, pairs.long_row),
    *(streaming.step, through_kafka.kafka, streaming.start, streaming.judges),
    *(streaming.ensemble, streaming.largest_forecast, pairs.alternatives, releases.function_step, reading.long_table),
    *(releases.track_pair, releases.track_step, releases.live_fix, releases.pages),
    *(releases.ensemble_fix, releases.single_samples, releases.scan_judges, releases.first_start, releases.scrape),
    *(watching.appended_line, watching.idle_folder, watching.open_pages),
    *(sizes.scan, sizes.cluster, sizes.large_scan, sizes.memory, sizes.restart),
]


def main():
    names = [part.__name__ for part in PARTS]
    if set(sys.argv[1:]) - set(names):
        sys.exit(f"The parts are: {' '.join(names)}")
    features = binding.get_host_cpu_features()
    width = "512 (AVX-512)" if features.get("avx512f") else "256 (AVX2)" if features.get("avx2") else "128"
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{model[1] if model else 'CPU'} ({binding.get_host_cpu_name()}); vector bits: {width}\n")
    print("| What | Measured |\n| --- | --- |")
    for part in PARTS:
        if part.__name__ in (sys.argv[1:] or names):
            part()


if __name__ == "__main__":
    main()
