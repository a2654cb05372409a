# SPDX-License-Identifier: Apache-2.0
"""Draws line plots with two logarithmic axes, as SVG."""
# mypy: disable-error-code="import"
from __future__ import annotations

import io
from collections.abc import Mapping, Sequence

Point = tuple[float, float]

# Okabe and Ito's palette, which stays distinct with color blindness.
COLORS = ("#000000", "#d55e00", "#0072b2", "#009e73", "#e69f00", "#56b4e9",
          "#cc79a7", "#999999")

# Text stays text, and the same figures give the same file.
STYLE = {"svg.fonttype": "none", "svg.hashsalt": "tuplecls"}


def log_log_plot(title: str, x_label: str, y_label: str,
                 series: Mapping[str, Sequence[Point]]) -> str:
    # Benchmarks that draw nothing do not need matplotlib.
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel=x_label, ylabel=y_label,
                              xscale="log", yscale="log")
    axes.set_prop_cycle(matplotlib.cycler(linestyle=["-", "--"])
                        * matplotlib.cycler(color=COLORS))
    lines = [axes.plot(*zip(*points), marker="o", markersize=4, label=name)[0]
             for name, points in series.items()]
    axes.grid(color="#dddddd")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,.10g}")

    # The legend is in the order of the curves' right ends.
    lines.sort(key=lambda line: -float(line.get_ydata()[-1]))
    axes.legend(handles=lines, loc="upper left", bbox_to_anchor=(1, 1),
                frameon=False)

    svg = io.StringIO()
    with matplotlib.rc_context(STYLE):
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return "".join(f"{line.rstrip()}\n"
                   for line in svg.getvalue().splitlines())
