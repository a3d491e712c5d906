"""Rerun the paper's simulation study, beside fdasrsf on the same draws. Prints the tables of docs/study.md."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from models import POINTS, draw, f1, sines_and_cosines

from stormdepth.core import depth_outliers, elastic_depths, elastic_distance

MODELS = range(1, 8)
K = 1.8


def peer_depths(curves):
    import fdasrsf

    return fdasrsf.elastic_depth(curves.T.copy(), np.linspace(0, 1, POINTS), parallel=False)


def row(title, values, mean=False):
    values = [*values, np.mean(values)] if mean else values
    print(f"| {title} | " + " | ".join(f"{value:.2f}" for value in values) + " |", flush=True)


def head(title, *columns):
    print(f"\n| {title} | " + " | ".join(map(str, columns)) + " |\n" + "| --- " * (len(columns) + 1) + "|")


def draws(model, count, **changes):
    return [draw(np.random.default_rng([model, number]), model, **changes) for number in range(count)]


def judged(depths, model):
    """Model 7 is judged by phase, and the others by amplitude."""
    return [both[model == 7] for both in depths]


def mean_f1(depths, k=K):
    return np.mean([f1(depth_outliers(one, k)) for one in depths])


def mean_rank(depths):
    return np.mean([1 + (one[:-1] <= one[-1]).sum() for one in depths])


def separation(depths):
    """F1 if the ten least deep are taken: what the depths could give with a perfect whisker."""
    return np.mean([(np.argsort(one)[:10] >= 90).mean() for one in depths])


def ours(sets, model):
    return judged(map(elastic_depths, sets), model)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--peer-draws", type=int, default=6, help="each takes fdasrsf about 3 minutes of one core")
    count, few = (options := parser.parse_args()).draws, options.peer_draws
    pool = ProcessPoolExecutor()
    phase_sets = [sines_and_cosines(np.random.default_rng(number), squared=True) for number in range(count)]
    peer = {model: pool.map(peer_depths, draws(model, few)) for model in MODELS}
    peer_phase = pool.map(peer_depths, phase_sets[:few])
    depths = {model: ours(draws(model, count), model) for model in MODELS}

    head("F1, ten outliers", *MODELS, "Mean")
    row(f"stormdepth, {count} draws", [mean_f1(depths[model]) for model in MODELS], mean=True)
    row(f"stormdepth, the first {few}", [mean_f1(depths[model][:few]) for model in MODELS], mean=True)
    row(f"fdasrsf, the same {few}", [mean_f1(judged(peer[model], model)) for model in MODELS], mean=True)
    row("stormdepth, taking the ten least deep", [separation(depths[model]) for model in MODELS], mean=True)

    head("Mean rank of one outlier", *MODELS)
    singles = {model: [elastic_depths(one) for one in draws(model, count, ordinary=99, odd=1)] for model in MODELS}
    for index, kind in enumerate(("amplitude", "phase")):
        row(f"stormdepth, {kind}", [mean_rank([both[index] for both in singles[model]]) for model in MODELS])

    head("Found / kept, by k", *MODELS)
    for k in (1, 1.5, 2, 2.5, 3):
        flags = [np.array([depth_outliers(one, k) for one in depths[model]]) for model in MODELS]
        print(f"| {k} | " + " | ".join(f"{f[:, 90:].mean():.2f} / {1 - f[:, :90].mean():.3f}" for f in flags) + " |")

    head("Sine against cosine, by phase", f"F1 at k = {K}", "F1 at k = 3", "Taking the ten least deep")
    by_phase = ours(phase_sets, 7)
    rough = ours([sines_and_cosines(np.random.default_rng(number), squared=False) for number in range(count)], 7)
    for title, these in (
        (f"stormdepth, {count} draws", by_phase),
        (f"stormdepth, the first {few}", by_phase[:few]),
        (f"fdasrsf, the same {few}", judged(peer_phase, 7)),
        ("stormdepth, with a covariance that is not squared", rough),
    ):
        row(title, [mean_f1(these), mean_f1(these, 3), separation(these)])

    head("Departing from the paper's words", "F1", "Mean rank of one outlier")
    for title, model, changes in (
        ("Model 3, as worded", 3, {}),
        ("Model 3, noise halved", 3, {"noise": 0.5}),
        ("Model 3, noise quartered", 3, {"noise": 0.25}),
        ("Model 4, as worded", 4, {}),
        ("Model 4, multiplying by 50 and 2", 4, {"scales": (1 / 50, 1 / 2)}),
        ("Model 4, multiplying by 2 and 50", 4, {"scales": (1 / 2, 1 / 50)}),
    ):
        single = draws(model, count, ordinary=99, odd=1, **changes)
        row(title, [mean_f1(ours(draws(model, count, **changes), model)), mean_rank(ours(single, model))])

    head("Phase distance of a known warp, 50 points", *(bends := (0.2, 0.5, 1, 2, 3)))
    t, wave = np.linspace(0, 1, 50), lambda t: np.sin(4 * np.pi * t)
    row("True", [np.arccos(2 * np.expm1(bend / 2) / np.sqrt(bend * np.expm1(bend))) for bend in bends])
    row("stormdepth", [elastic_distance(wave(t), wave(np.expm1(bend * t) / np.expm1(bend)))[1] for bend in bends])
    pool.shutdown()


if __name__ == "__main__":
    main()
