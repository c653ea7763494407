"""Charts, in one house style."""

from typing import Any

from workbooks.layout.block import Block
from workbooks.layout.sheet import Axis, Chart, Series
from workbooks.layout.style import GREY, LINE_COLOURS, NAVY, RULE

_LABELS = {"name": "Calibri", "size": 9, "color": GREY, "bold": False}


def draw(workbook: Any, chart: Chart) -> Any:
    kind = "column" if chart.series[0].look == "bars" else "line" if chart.x.even else "scatter"
    drawing = workbook.add_chart({"type": kind})
    for index, series in enumerate(chart.series):
        drawing.add_series(_series(series, index))
    drawing.set_title({"name": chart.title, "name_font": {"size": 11, "color": NAVY}})
    across = _axis(chart.x)
    if kind == "line":
        step = 1 + (chart.series[0].x.size - 1) // 9
        across |= {"interval_unit": step, "interval_tick": step, "position_axis": "on_tick"}
        across["num_font"] = {**_LABELS, "rotation": 360}  # xlsxwriter's way to say "never"
        across["major_gridlines"] = {"visible": False}
    drawing.set_x_axis(across)
    drawing.set_y_axis(_axis(chart.y))
    unnamed = [index for index, series in enumerate(chart.series) if not series.name]
    legend = {"position": "bottom", "font": _LABELS, "delete_series": unnamed}
    drawing.set_legend(legend if len(chart.series) > 1 else {"none": True})
    drawing.set_chartarea({"border": {"color": RULE}})
    return drawing


def _cells(block: Block) -> list[Any]:
    return [block.sheet, *block.bounds]


def _series(series: Series, index: int) -> dict[str, Any]:
    colour = LINE_COLOURS[(index if series.colour is None else series.colour) % len(LINE_COLOURS)]
    line = {"color": colour, "width": 1.75}
    dot = {"type": "circle", "size": 5, "fill": {"color": colour}, "border": {"color": colour}}
    looks: dict[str, dict[str, Any]] = {
        "line": {"line": line, "marker": {"type": "none"}},
        "dashes": {"line": {**line, "dash_type": "dash"}, "marker": {"type": "none"}},
        "dots": {"line": {"none": True}, "marker": dot},
        "bars": {"fill": {"color": colour}, "gap": 60},
    }
    return {
        "name": _cells(series.name) if isinstance(series.name, Block) else series.name or " ",
        "categories": _cells(series.x),
        "values": _cells(series.y),
        **looks[series.look],
    }


def _axis(axis: Axis) -> dict[str, Any]:
    return {
        "name": axis.title,
        "name_font": _LABELS,
        "num_font": _LABELS,
        "num_format": axis.number_format,
        "min": axis.low,
        "max": axis.high,
        "log_base": 10 if axis.log else None,
        "label_position": "low",
        "line": {"color": RULE},
        "major_gridlines": {"visible": True, "line": {"color": "#EEF1F5"}},
    }
