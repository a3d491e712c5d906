"""Rerun the paper's simulation study, beside fdasrsf on the same draws. Prints the tables of docs/study.md."""

import argparse
from functools import cache

import numpy as np
from models import POINTS, draw, f1, sines_and_cosines

from stormdepth import depth_outliers, depths_from_distances, elastic_depths, elastic_distance, pairwise_distances

MODELS = range(1, 8)
K = 1.8
DRAWS = 200
PEER_DRAWS = 6  # Each takes fdasrsf about half a minute.


def peer_depths(curves):
    import fdasrsf

    return fdasrsf.elastic_depth(curves.T.copy(), np.linspace(0, 1, POINTS), parallel=False)


def row(title, values):
    print(f"| {title} | " + " | ".join(f"{value:.2f}" for value in values) + " |", flush=True)


def head(title, *columns):
    print(f"\n| {title} | " + " | ".join(map(str, columns)) + " |\n" + "| --- " * (len(columns) + 1) + "|")


def draws(model, count=DRAWS, **changes):
    return [draw(np.random.default_rng([model, number]), model, **changes) for number in range(count)]


@cache
def depths(model, count=DRAWS, depths_of=elastic_depths, **changes):
    """Model 7 is judged by phase, and the others by amplitude."""
    return [depths_of(curves)[model == 7] for curves in draws(model, count, **changes)]


def mean_f1(sets, k=K, threshold=None):
    return np.mean([f1(depth_outliers(one, k, threshold)) for one in sets])


def separation(sets):
    """F1 if the ten least deep are taken, which is what the depths could give with a perfect whisker."""
    return np.mean([(np.argsort(one)[:10] >= 90).mean() for one in sets])


def f1_table(title, **changes):
    head(title, *MODELS, "Mean of 1 to 6")
    for name, score in (
        (f"stormdepth, {DRAWS} draws", lambda model: mean_f1(depths(model, **changes))),
        ("stormdepth, flagging the ten lowest depths", lambda model: separation(depths(model, **changes))),
        (f"stormdepth, the first {PEER_DRAWS} draws", lambda model: mean_f1(depths(model, **changes)[:PEER_DRAWS])),
        (f"fdasrsf, the same {PEER_DRAWS} draws", lambda m: mean_f1(depths(m, PEER_DRAWS, peer_depths, **changes))),
    ):
        scores = list(map(score, MODELS))
        row(name, [*scores, np.mean(scores[:6])])


def as_worded():
    f1_table("F1 score with the noise as worded, on model")


def on_index():
    f1_table("F1 score with the noise on the sample index, on model", on_index=True)


def scales():
    models = (1, 2, 3, 5, 6)
    head("F1 score at the scale", *(f"Model {model}" for model in models))
    for scale in (50, 100, 200, 500, 1000, 2000):
        row(scale, [mean_f1(depths(model, on_index=True, index_scale=scale)) for model in models])


def ranks():
    head("Mean rank on model", *MODELS)
    for noise, is_on_index in (("as worded", False), ("on the index", True)):
        sets = [list(map(elastic_depths, draws(model, ordinary=99, odd=1, on_index=is_on_index))) for model in MODELS]
        for index, kind in enumerate(("Amplitude", "Phase")):
            ranks = [[1 + (both[index][:-1] <= both[index][-1]).sum() for both in one] for one in sets]
            row(f"{kind}, noise {noise}", np.mean(ranks, axis=1))


def sensitivity():
    head("k", *MODELS)
    for k in (1, 1.5, 2, 2.5, 3):
        flags = [np.array([depth_outliers(one, k) for one in depths(model, on_index=True)]) for model in MODELS]
        print(f"| {k} | " + " | ".join(f"{f[:, 90:].mean():.2f} / {1 - f[:, :90].mean():.3f}" for f in flags) + " |")


def model_7():
    head("Points", "Ordinary pairs at distance 0", "Draws whose box has no width", "F1", "F1 with the threshold 0.9")
    for points in (POINTS, 2 * POINTS - 1, 100):
        distances = [pairwise_distances(curves, points=points)[1] for curves in draws(7, on_index=True)]
        sets = list(map(depths_from_distances, distances))
        zeros = np.mean([(one[np.triu_indices(90, 1)] == 0).mean() for one in distances])
        row(
            points,
            [zeros, np.mean([np.median(one) == one.max() for one in sets]), mean_f1(sets), mean_f1(sets, K, 0.9)],
        )


def cosines():
    head("Detector", f"F1 at k = {K}", "F1 at k = 3", "F1 when flagging the ten lowest depths")
    for title, count, depths_of, squared in (
        (f"stormdepth, {DRAWS} draws", DRAWS, elastic_depths, True),
        (f"stormdepth, the first {PEER_DRAWS} draws", PEER_DRAWS, elastic_depths, True),
        (f"fdasrsf, the same {PEER_DRAWS} draws", PEER_DRAWS, peer_depths, True),
        ("stormdepth, with a covariance that is not squared", DRAWS, elastic_depths, False),
    ):
        sets = [depths_of(sines_and_cosines(np.random.default_rng(number), squared))[1] for number in range(count)]
        row(title, [mean_f1(sets), mean_f1(sets, 3), separation(sets)])


def known_warps():
    head("Phase distance of a known warp, 50 points", *(bends := (0.2, 0.5, 1, 2, 3)))
    t = np.linspace(0, 1, 50)
    row("True", [np.arccos(2 * np.expm1(bend / 2) / np.sqrt(bend * np.expm1(bend))) for bend in bends])
    warped = [np.sin(4 * np.pi * np.expm1(bend * t) / np.expm1(bend)) for bend in bends]
    row("stormdepth", [elastic_distance(np.sin(4 * np.pi * t), curve)[1] for curve in warped])


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (as_worded, on_index, scales, ranks, sensitivity, model_7, cosines, known_warps)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    for name in parser.parse_args().parts or parts:
        parts[name]()
