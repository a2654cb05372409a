# SPDX-License-Identifier: Apache-2.0
"""Draws line plots with two logarithmic axes, as SVG."""
from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import cycle

Point = tuple[float, float]

WIDTH, HEIGHT = 720, 420
LEFT, RIGHT, TOP, BOTTOM = 80, 560, 44, 364
LEGEND_X, LEGEND_STEP = 580, 22

# Okabe and Ito's palette, which stays distinct with color blindness.
COLORS = ("#000000", "#d55e00", "#0072b2", "#009e73", "#e69f00", "#56b4e9",
          "#cc79a7", "#999999")


@dataclass(frozen=True)
class Axis:
    """Spans the powers of ten from 'low' to 'high'."""
    low: int
    high: int
    start: float
    end: float

    @staticmethod
    def around(values: Sequence[float], start: float, end: float) -> Axis:
        low = math.floor(math.log10(min(values)))
        high = math.ceil(math.log10(max(values)))
        return Axis(low, max(high, low + 1), start, end)

    def place(self, value: float) -> float:
        share = (math.log10(value) - self.low) / (self.high - self.low)
        return round(self.start + share * (self.end - self.start), 1)

    def ticks(self) -> list[tuple[float, str]]:
        return [(self.place(10 ** power), f"{10 ** power:,}")
                for power in range(self.low, self.high + 1)]


def text(x: float, y: float, content: str, anchor: str = "middle",
         extra: str = "") -> str:
    return (f'<text x="{x}" y="{y}" text-anchor="{anchor}"{extra}>'
            f"{escape(content)}</text>")


def line(points: Sequence[Point], style: str) -> str:
    path = " L".join(f"{x},{y}" for x, y in points)
    return f'<path d="M{path}" fill="none" {style}/>'


def grid(x_axis: Axis, y_axis: Axis) -> list[str]:
    style = 'stroke="#dddddd"'
    parts = []
    for x, label in x_axis.ticks():
        parts += [line([(x, TOP), (x, BOTTOM)], style),
                  text(x, BOTTOM + 18, label)]
    for y, label in y_axis.ticks():
        parts += [line([(LEFT, y), (RIGHT, y)], style),
                  text(LEFT - 8, y + 4, label, "end")]
    return parts


def curves(series: Mapping[str, Sequence[Point]], x_axis: Axis,
           y_axis: Axis) -> list[str]:
    colors = dict(zip(series, cycle(COLORS)))
    dashed = list(series)[len(COLORS):]
    parts = []
    # The legend is in the order of the curves' right ends.
    for row, name in enumerate(sorted(series,
                                      key=lambda n: -series[n][-1][1])):
        points = [(x_axis.place(x), y_axis.place(y)) for x, y in series[name]]
        style = f'stroke="{colors[name]}" stroke-width="2"'
        if name in dashed:
            style += ' stroke-dasharray="5,4"'
        y = TOP + 10 + row * LEGEND_STEP
        parts += [line(points, style),
                  *(f'<circle cx="{px}" cy="{py}" r="3" '
                    f'fill="{colors[name]}"/>' for px, py in points),
                  line([(LEGEND_X, y), (LEGEND_X + 24, y)], style),
                  text(LEGEND_X + 30, y + 4, name, "start")]
    return parts


def log_log_plot(title: str, x_label: str, y_label: str,
                 series: Mapping[str, Sequence[Point]]) -> str:
    xs, ys = zip(*(point for points in series.values() for point in points))
    x_axis = Axis.around(xs, LEFT, RIGHT)
    y_axis = Axis.around(ys, BOTTOM, TOP)
    center, middle = (LEFT + RIGHT) / 2, (TOP + BOTTOM) / 2
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" '
        f'height="{HEIGHT}" viewBox="0 0 {WIDTH} {HEIGHT}" '
        'font-family="sans-serif" font-size="13">',
        f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>',
        text(center, TOP - 18, title, extra=' font-size="15"'),
        text(center, BOTTOM + 42, x_label),
        text(18, middle, y_label,
             extra=f' transform="rotate(-90 18 {middle})"'),
        *grid(x_axis, y_axis),
        *curves(series, x_axis, y_axis),
        "</svg>\n"])
