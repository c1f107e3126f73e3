"""The look of every figure, set on the figure itself and never in matplotlib's global state."""

import io
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.gridspec import GridSpec
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, NullLocator, ScalarFormatter
from matplotlib.transforms import offset_copy

# Okabe and Ito's colours, which colour-blind readers can tell apart. Line styles repeat every
# distinction, for print in grey.
BLACK, GREY, LIGHT = "#1a1a1a", "#707070", "#d9d9d9"
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
ORANGE, SKY, PURPLE = "#E69F00", "#56B4E9", "#CC79A7"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
DASHES = ("-", "--", "-.", ":")

#: Inches: a journal's full text width.
WIDTH = 7.5
FONT_SIZE = 9
# Run-length coding alone suits a white figure: it is quicker, for a somewhat larger file.
_QUICK_PNG = {"compress_type": zlib.Z_RLE}
SCREEN_DPI, PRINT_DPI = 130, 200
# From the axes to their label, besides the ticks' text, in points; and a digit's width in ems.
_LABEL_GAP, _DIGIT_WIDTH = 11, 0.62
_FIRST_EAST_ASIAN = "\u2e80"
_EAST_ASIAN_FONTS = (
    "Arial Unicode MS", "Droid Sans Fallback", "Hiragino Sans", "Malgun Gothic", "Microsoft YaHei",
    "Noto Sans CJK JP", "Noto Sans CJK SC", "PingFang SC", "WenQuanYi Zen Hei", "Yu Gothic",
)  # fmt: skip


class StandaloneFigure(Figure):
    """A figure that pyplot does not track: a notebook shows it once, and nothing leaks."""

    def draw(self, renderer: RendererBase) -> None:
        """Draw, with any installed font for the East Asian scripts that matplotlib's lacks."""
        _give_fonts(self)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return png_bytes(self)

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        from matplotlib import pyplot

        canvas = pyplot.figure(figsize=self.get_size_inches().tolist()).canvas
        canvas.figure = self
        self.set_canvas(canvas)
        pyplot.show()


def _give_fonts(artist: Artist) -> None:
    if isinstance(artist, Text) and max(artist.get_text(), default="") >= _FIRST_EAST_ASIAN:
        installed = set(fontManager.get_font_names()).intersection(_EAST_ASIAN_FONTS)
        artist.set_fontfamily(["sans-serif", *sorted(installed)])
    for child in artist.get_children() if artist.get_visible() else ():
        _give_fonts(child)


class _StampedAxis(Artist):
    """Draws an axis by moving one tick along it.

    matplotlib builds five artists for each tick, and measures them all several times, which is
    over half of the time that a report takes.
    """

    def __init__(self, axis: Axis) -> None:
        super().__init__()
        self.axis = axis
        self.set_zorder(axis.get_zorder())

    def draw(self, renderer: RendererBase) -> None:
        axis, formatter = self.axis, self.axis.get_major_formatter()
        places, (low, high) = axis.get_majorticklocs(), sorted(axis.get_view_interval())
        tick, slack, longest = axis.get_major_ticks(1)[0], 1e-10 * (high - low), 0
        if isinstance(formatter, ScalarFormatter):  # There is no room for an offset or a power.
            formatter.set_useOffset(False)
            formatter.set_scientific(False)
        for place, text in zip(places, formatter.format_ticks(list(places)), strict=True):
            if low - slack <= place <= high + slack:
                tick.update_position(place)
                for side in (tick.label1, tick.label2):
                    side.set_text(text)
                    _give_fonts(side)
                tick.draw(renderer)
                longest = max(longest, len(text))
        self._draw_label(renderer, longest)

    def _draw_label(self, renderer: RendererBase, longest: int) -> None:
        axis, size = self.axis, FONT_SIZE - 1
        if isinstance(axis, YAxis):
            place, points = (0.0, 0.5), (-_LABEL_GAP - _DIGIT_WIDTH * size * longest, 0.0)
        elif axis.get_label_position() == "top":
            place, points = (0.5, 1), (0, _LABEL_GAP + size)
        else:
            place, points = (0.5, 0), (0, -_LABEL_GAP - size)
        moved = offset_copy(axis.axes.transAxes, axis.axes.figure.figure, *points, units="points")
        axis.set_label_coords(*place, transform=moved)
        _give_fonts(axis.label)
        axis.label.draw(renderer)


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float = 3.2, width: float = WIDTH, **grid: Any
) -> tuple[Figure, Any]:
    """Return a figure and its styled axes, always as an array of shape (rows, columns)."""
    figure = StandaloneFigure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **grid)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=FONT_SIZE - 1)
    return figure, axes


def one_axes(ax: Axes | None, height: float = 3.2) -> tuple[Figure, Axes]:
    """Return `ax` with its figure, or a new pair."""
    if ax is not None:
        return ax.figure.figure, ax
    figure, axes = new_figure(height=height)
    return figure, axes[0, 0]


def label(ax: Axes, x: str | None = None, y: str | None = None, title: str | None = None) -> None:
    """Set the axis labels and the title that are given. Each is shown to the letter."""
    if x:
        ax.set_xlabel(literal(x), fontsize=FONT_SIZE)
    if y:
        ax.set_ylabel(literal(y), fontsize=FONT_SIZE)
    if title:
        ax.set_title(literal(title), fontsize=FONT_SIZE + 1, loc="left")


def legend(ax: Axes, handles: Sequence[Any] | None = None, **place: Any) -> None:
    """Draw a legend inside the axes."""
    options: dict[str, Any] = {"loc": "best", "frameon": False, "fontsize": FONT_SIZE - 1}
    ax.legend(**options | place | ({} if handles is None else {"handles": handles}))


def legend_below(figure: Figure, of: Axes | Sequence[Artist], columns: int = 4) -> None:
    """Draw the legend of axes, or of handles, under the figure, where it hides no curve."""
    handles = of.get_legend_handles_labels()[0] if isinstance(of, Axes) else of
    names = [str(handle.get_label()) for handle in handles]
    figure.legend(
        handles,
        names,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=FONT_SIZE - 1,
    )


def plain_log_axis(ax: Axes) -> None:
    """Label a logarithmic y axis with plain numbers, and without minor ticks."""
    low, high = ax.get_ylim()
    ax.yaxis.set_major_locator(
        LogLocator(
            subs=(1,) if high > 200 * low else (1, 3) if high > 20 * low else (1, 2, 5), numticks=8
        )
    )
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.yaxis.set_minor_locator(NullLocator())


def literal(text: object) -> str:
    """Return a user's text so that matplotlib does not read it as a formula."""
    return str(text).replace("$", r"\$")


def plain_margins(figure: Figure, *, between: float = 0.85, above: float = 0.12) -> Figure:
    """Give a grid of axes the margins that its labels need; `between` and `above` are inches.

    This is for a page, where time counts: no label is measured, and the ticks can no longer be
    changed one by one.
    """
    axes = figure.axes
    width, height = figure.get_size_inches()
    rows, columns = cast(GridSpec, axes[0].get_gridspec()).get_geometry()
    top = 0.1 + 0.38 * any(ax.child_axes for ax in axes) + max(_title_height(ax) for ax in axes)
    bottom = 0.48 + 0.27 * bool(figure.legends)
    left, right = 0.76, 0.16
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False}
    ):
        figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=left / width,
        right=1 - right / width,
        bottom=bottom / height,
        top=1 - top / height,
        wspace=between * columns / (width - left - right - between * (columns - 1)),
        hspace=above * rows / (height - top - bottom - above * (rows - 1)),
    )
    for ax in [*axes, *(child for parent in axes for child in parent.child_axes)]:
        for axis in (ax.xaxis, ax.yaxis):
            if axis.get_visible():
                axis.set_visible(False)
                ax.add_artist(_StampedAxis(axis))
    return figure


def _title_height(ax: Axes) -> float:
    lines = len(ax.get_title("left").splitlines())
    return 0.05 + 0.15 * lines if lines else 0


def png_bytes(figure: Figure, dpi: float = SCREEN_DPI) -> bytes:
    """Render a figure."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, facecolor="white", pil_kwargs=dict(_QUICK_PNG))
    return buffer.getvalue()


def save_figure(figure: Figure, stem: Path) -> bytes:
    """Write `stem`.png and `stem`.pdf for print, and return the PNG."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    png = png_bytes(figure, PRINT_DPI)
    stem.with_name(f"{stem.name}.png").write_bytes(png)
    if figure.get_layout_engine():
        figure.set_layout_engine("none")  # The first drawing has settled the layout.
    # Journals ask for TrueType fonts; without a date, equal results give equal files.
    # matplotlib also reads PostScript's font type, and at its default embeds the font twice.
    with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}), _without_layout_tables():
        figure.savefig(stem.with_name(f"{stem.name}.pdf"), metadata={"CreationDate": None})
    return png


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """Keep a font's layout tables out of a PDF, whose glyphs are placed already.

    Reading them is most of the time that a PDF takes, and matplotlib has no option for it.
    """
    from fontTools import subset

    load = subset.load_font

    def load_bare(*arguments: Any, **options: Any) -> Any:
        font = load(*arguments, **options)
        for table in {"GDEF", "GPOS", "GSUB", "MATH", "kern"}.intersection(font.keys()):
            del font[table]
        return font

    subset.load_font = load_bare
    try:
        yield
    finally:
        subset.load_font = load
