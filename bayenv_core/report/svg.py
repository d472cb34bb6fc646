"""Small plots as SVG, in which pointing at a mark names it. They need no script and no plotting library."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup, escape
from PIL import Image

GROUP_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#332288", "#999933", "#882255", "#44aa99", "#1c2329", "#aa4499"),
)
BLUE, ORANGE, GREY = *GROUP_COLOURS[:2], "#a7b1ba"
_VIRIDIS = np.array([[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]])
_LEFT, _RIGHT, _TOP, _BOTTOM = 50, 12, 24, 38  # margins, in pixels
_BINS = 40


def _ramp(values: np.ndarray) -> np.ndarray:
    """Return red, green and blue on a last axis, from the least value to the greatest. NaN is grey."""
    known = values[np.isfinite(values)]
    levels = (
        np.linspace(known.min(initial=np.inf), known.max(initial=-np.inf), len(_VIRIDIS))
        if len(known)
        else range(5)
    )
    channels = np.stack([np.interp(values, levels, channel) for channel in _VIRIDIS.T], axis=-1)
    return np.asarray(np.nan_to_num(channels, nan=200).astype(np.uint8))


def shades(values: np.ndarray) -> list[str]:
    return ["#" + bytes(colour).hex() for colour in _ramp(values)]


def group_colours(groups: np.ndarray) -> list[str]:
    return [GROUP_COLOURS[group % len(GROUP_COLOURS)] for group in groups.tolist()]


def _number(value: float) -> str:
    return f"{value + 0:,.6g}".replace("-", "−")


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _box(x: float, y: float, width: float, height: float) -> str:
    return f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}"'


def _limits(values: np.ndarray) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0, 1)
    margin = 0.05 * (high - low) or 0.05 * abs(high) or 0.5
    return low - margin, high + margin


def _ticks(low: float, high: float) -> np.ndarray:
    steps = 10 ** np.floor(np.log10((high - low) / 5)) * np.array([1, 2, 5, 10])
    step = steps[((high - low) / steps <= 5.5).argmax()]
    return np.asarray(step * np.arange(np.ceil(low / step), np.floor(high / step) + 1))


class Plot:
    """Axes that span the values `x` and `y`. Each method adds marks, and returns the plot."""

    def __init__(self, title: str, x: np.ndarray, y: np.ndarray, size: tuple[int, int] = (330, 250)) -> None:
        self._title, self._x, self._y, (self._width, self._height) = title, _limits(x), _limits(y), size
        self._marks: list[str] = []
        self._text(_LEFT, 14, _cut(title, 34), 'font-weight="600"')

    def _pixels(self, x: np.ndarray | float, y: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        across = np.interp(x, self._x, [_LEFT, self._width - _RIGHT])
        return np.round(across, 1), np.round(np.interp(y, self._y, [self._height - _BOTTOM, _TOP]), 1)

    def _text(self, x: object, y: object, text: str, attributes: str = 'text-anchor="middle"') -> None:
        self._marks.append(f'<text x="{x}" y="{y}" {attributes}>{escape(text)}</text>')

    def axes(self, x_label: str, y_label: str, x_ticks: Sequence[float] = ()) -> "Plot":
        base = self._height - _BOTTOM
        path = f"M{_LEFT} {_TOP}V{base}H{self._width - _RIGHT}"
        for tick in x_ticks or _ticks(*self._x):
            x = self._pixels(tick, 0)[0]
            self._text(x, base + 15, _number(tick))
            path += f"M{x} {base}v4"
        for tick in _ticks(*self._y):
            y = self._pixels(0, tick)[1]
            label = (
                f"{_number(tick / 1000)}k" if abs(tick) >= 1000 and self._y[1] >= 10_000 else _number(tick)
            )
            self._text(_LEFT - 6, y + 4, label, 'text-anchor="end"')
            path += f"M{_LEFT} {y}h-4"
        self._marks.append(f'<path d="{path}" fill="none" stroke="#56626d"/>')
        self._text((_LEFT + self._width) / 2, self._height - 6, _cut(x_label, 48))
        self._text(-(_TOP + base) / 2, 10, _cut(y_label, 36), 'text-anchor="middle" transform="rotate(-90)"')
        return self

    def dots(self, x: np.ndarray, y: np.ndarray, colours: Sequence[str], names: Sequence[str]) -> "Plot":
        radius, known = round(np.interp(len(x), [50, 1000], [4, 2.2]), 1), np.isfinite(x + y)
        self._marks += [
            f'<circle cx="{cx}" cy="{cy}" r="{radius}" fill="{colour}"><title>{escape(name)}</title></circle>'
            for cx, cy, colour, name, drawn in zip(*self._pixels(x, y), colours, names, known, strict=True)
            if drawn
        ]
        return self

    def rings(self, x: np.ndarray, y: np.ndarray) -> "Plot":
        self._marks += [
            f'<circle cx="{cx}" cy="{cy}" r="6" class="ring"/>'
            for cx, cy in zip(*self._pixels(x, y), strict=True)
        ]
        return self

    def labels(self, x: np.ndarray, y: np.ndarray, names: Sequence[str]) -> "Plot":
        """Write each name that would not cover an earlier one."""
        taken: list[tuple[float, float, float]] = []
        for across, down, name in zip(*self._pixels(x, y), (_cut(name, 14) for name in names), strict=True):
            half = 3.3 * len(name) + 2
            across = round(min(max(across, _LEFT + half), self._width - half), 1)
            if all(
                abs(down - other) > 11 or abs(across - middle) > half + own for middle, other, own in taken
            ):
                taken.append((across, down, half))
                self._text(across, down - 6, name, 'class="label"')
        return self

    def line(self, x: np.ndarray, y: np.ndarray, colour: str = GREY, dashed: bool = False) -> "Plot":
        points = " ".join(map("{},{}".format, *self._pixels(x, y)))
        dashes = ' stroke-dasharray="4 3"' if dashed else ""
        self._marks.append(
            f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.5"{dashes}/>'
        )
        return self

    def bars(self, edges: np.ndarray, heights: np.ndarray, colour: str, names: Sequence[str]) -> "Plot":
        """Draw bars up from 0 or, for an infinite height, over the whole plot."""
        across, tops = self._pixels(edges, heights)
        bases = self._pixels(0, np.where(np.isinf(heights), -np.inf, 0))[1]
        for left, right, top, base, name in zip(across[:-1], across[1:], tops, bases, names, strict=True):
            if name:
                box = _box(left, min(top, base - 1.5), right - left, max(base - top, 1.5))
                self._marks.append(f'<rect {box} fill="{colour}"><title>{escape(name)}</title></rect>')
        return self

    def key(self, values: np.ndarray) -> "Plot":
        """Show the range of the `shades` of `values`, beside the title."""
        low, high = (float(f"{end:.3g}") for end in (np.nanmin(values), np.nanmax(values)))
        left = self._width - 105
        for number, colour in enumerate(shades(np.arange(12.0))):
            self._marks.append(
                f'<rect x="{left + 5 * number}" y="6" width="5.5" height="8" fill="{colour}"/>'
            )
        self._text(left - 3, 14, _number(low), 'text-anchor="end"')
        self._text(left + 64, 14, _number(high), "")
        return self

    def cells(self, values: np.ndarray, names: Sequence[str]) -> "Plot":
        """Fill the plot with a square matrix, whose rows and columns have `names`. Few get labels."""
        left, side = 80, self._height - _TOP - 70
        Image.fromarray(_ramp(values)).save(png := io.BytesIO(), "png", compress_level=1)
        source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
        self._marks.append(f'<image x="{left}" y="{_TOP}" width="{side}" height="{side}" href="{source}"/>')
        if (step := side / len(names)) < 8:
            return self
        for row, name in enumerate(names):
            middle, small = round((row + 0.5) * step + 3, 1), 'text-anchor="end" font-size="9"'
            self._text(left - 4, _TOP + middle, _cut(name, 12), small)
            self._text(-(_TOP + side + 4), left + middle, _cut(name, 12), small + ' transform="rotate(-90)"')
            for column, other in enumerate(names):
                box = _box(left + column * step, _TOP + row * step, step, step)
                title = escape(f"{name} and {other}: {values[row, column]:.3f}" if row != column else name)
                self._marks.append(f'<rect {box} fill="transparent"><title>{title}</title></rect>')
        return self

    def __html__(self) -> Markup:
        size = f'viewBox="0 0 {self._width} {self._height}" width="{self._width}"'
        return Markup(
            f'<svg {size} role="img" aria-label="{escape(self._title)}">{"".join(self._marks)}</svg>'
        )


def histogram(
    title: str, values: np.ndarray, unit: str, cut: float | None, is_set: bool, names: Sequence[str] = ()
) -> Plot:
    """Draw the `values` of so many of `unit`, and a line at `cut`, which is dashed unless it `is_set`."""
    known = np.isfinite(values)
    ends = np.append(values[known], [] if cut is None else [cut])
    edges = np.histogram_bin_edges(ends, _BINS, (ends.min(), ends.max()) if np.ptp(ends) else _limits(ends))
    bins = np.digitize(values[known], edges[1:-1])
    counts, members = np.bincount(bins, minlength=_BINS), np.array(names or [""] * len(values), object)[known]
    titles = [
        (", ".join(members[bins == number]) if names and count <= 10 else f"{count:,} {unit}")
        if count
        else ""
        for number, count in enumerate(counts)
    ]
    heights = np.array([0, max(counts.max(), 5)])
    plot = Plot(title, edges, heights, (330, 170)).axes("", unit).bars(edges, counts, BLUE, titles)
    return plot if cut is None else plot.line(np.full(2, cut), heights, ORANGE, dashed=not is_set)
