#!/usr/bin/env python3
"""Draw recall against speed from the output of race.py.

plot.py OUT.svg RACE.jsonl [RACE.jsonl ...]
"""

import json
import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt

STYLES = {
    "batch": ("acng, batch", "#d55e00", "-"),
    "one_by_one": ("acng, one by one", "#d55e00", "--"),
    "python": ("acng, from Python", "#d55e00", ":"),
    "symphonyqg R32": ("SymphonyQG", "#0072b2", "-"),
    "avx2_batch": ("acng on AVX2, batch", "#e69f00", "-"),
    "avx2_one_by_one": ("acng on AVX2, one by one", "#e69f00", "--"),
    "symphonyqg-64 R64": ("SymphonyQG, degree 64", "#0072b2", "--"),
    "symphonyqg-8bit R32": ("SymphonyQG, 8 bits", "#0072b2", ":"),
    "glass SQ8U": ("Glass SQ8U", "#009e73", ":"),
    "glass SQ8U+FP32": ("Glass SQ8U+FP32", "#009e73", "-"),
    "glass SQ4U+FP32": ("Glass SQ4U+FP32", "#009e73", "--"),
}
TICKS = (0.9, 0.95, 0.98, 0.99, 0.995)


def nines(recall: float) -> float:
    return -math.log10(max(1 - recall, 1e-4))


def draw(out: str, files: list[str]) -> None:
    lines = [json.loads(line) for name in files for line in Path(name).read_text().splitlines() if '"curves"' in line]
    lines.sort(key=lambda line: line["k"])
    plt.rcParams["svg.fonttype"] = "none"
    figure, panels = plt.subplots(2, len(lines) // 2, figsize=(11, 6), layout="constrained", squeeze=False)
    legend = {}
    for panel, line in zip(panels.flat, lines, strict=True):
        for name, curve in line["curves"].items():
            label, colour, dashes = STYLES.get(name, (name, "grey", "-"))
            points = [nines(recall) for recall, _ in curve], [speed / 1000 for _, speed in curve]
            legend[label] = panel.plot(*points, dashes, color=colour, marker=".")[0]
        panel.set_xticks([nines(tick) for tick in TICKS], [str(tick) for tick in TICKS])
        panel.set(title=line["set"], xlabel=f"recall@{line['k']}", ylabel="1000 queries/s", ylim=(0, None))
        panel.set_xlim(nines(0.89), nines(0.997))
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(out, metadata={"Date": None})


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    draw(sys.argv[1], sys.argv[2:])
