"""How cells look. Inputs are blue on cream, as modellers expect; results are black."""

from typing import Any

NAVY, GREY, RULE = "#1F3A5F", "#6B7280", "#D9DEE5"
LINE_COLOURS = (NAVY, "#D9772B", "#2A9D8F", "#B23A48", "#6C9BD2", "#8E6BB3", "#A3A33A", GREY)
FONT: dict[str, Any] = {"font_name": "Calibri", "font_size": 10, "valign": "vcenter"}

_RULED: dict[str, Any] = {"bottom": 1, "bottom_color": RULE}
_WRAPPED: dict[str, Any] = {"text_wrap": True, "align": "left"}
STYLES: dict[str, dict[str, Any]] = {
    "title": {"font_size": 18, "bold": True, "font_color": NAVY},
    "heading": {"font_size": 11, "bold": True, "font_color": NAVY},
    "note": {"font_color": "#374151", **_WRAPPED, "valign": "top"},
    "caption": {"font_size": 9, "font_color": GREY, **_WRAPPED, "valign": "top"},
    "header": {"bold": True, "font_color": "#FFFFFF", "bg_color": NAVY, "align": "right"},
    "axis": {"bold": True, "font_color": NAVY, "bg_color": "#EAEFF6", "align": "right", **_RULED},
    "input": {"font_color": "#0000FF", "bg_color": "#FFF9E5", "align": "right", **_RULED},
    "result": {"align": "right", **_RULED},
    "text": {**_WRAPPED, **_RULED, "indent": 1},
    "link": {"font_color": "#0B5CAD", "underline": 1, **_WRAPPED, **_RULED, "indent": 1},
    "verdict": {"bold": True, "align": "center", **_RULED},
}
PASSED = {"font_color": "#14632E", "bg_color": "#D7F0DD"}
FAILED = {"font_color": "#9C0006", "bg_color": "#FFC7CE"}
HEAT = {"type": "2_color_scale", "min_color": "#F7FAFD", "max_color": "#6FA3D8"}
SIGNED_HEAT = {
    "type": "3_color_scale",
    "min_color": "#E8897B",
    "mid_color": "#FFFFFF",
    "max_color": "#6FA3D8",
    "mid_type": "num",
    "mid_value": 0,
}
# A fixed scale, so that a hundredth of a basis point does not look like a fault.
ERROR_HEAT = SIGNED_HEAT | {"min_type": "num", "min_value": -2, "max_type": "num", "max_value": 2}

PERCENT = "0.00%"
_NAMES_BY_FORMAT = {
    PERCENT: "vol quote fitted bid_vol ask_vol alpha atm rr25 bf25 rr10 bf10 rate yield",
    "0.0000": "price delta theta stderr discount rho nu v0 kappa sigma",
    "0.00000": "gamma price_error",
    "0.000": "expiry until mixing",
    "0.00": "error_bp rmse_bp max_error_bp",
    "#,##0": "notional",
    "#,##0.00": "strike forward lower upper",
}
# The number format of a column, or of a row of settings, that does not give its own.
FORMAT_BY_NAME = {name: code for code, names in _NAMES_BY_FORMAT.items() for name in names.split()}
LEFT_ALIGNED = frozenset({"status", "detail", "id", "product", "item", "key", "kind"})
