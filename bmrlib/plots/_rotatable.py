"""Regression manifolds that can be turned with the mouse."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._fit.questions.questions import At
from bmrlib.plots._axes import exceeded, level_grid
from bmrlib.plots._surfaces import box_height
from bmrlib.plots._view import Source, view_of

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

# A named surface has one colour for itself, and a darker one for its lines.
COLOURS = ("#56B4E9", "#005A8D"), ("#E69F00", "#B34F00"), ("#009E73", "#055"), ("#CC79A7", "#836")


def rotatable(
    views: Source | Mapping[str, Source | Mapping[str, Source]],
    *,
    x: ArrayLike | None = None,
    q: ArrayLike | None = None,
    ylim: tuple[float, float] | None = None,
    control: str = "slider",
    title: str = "",
    given: str = "equal",
    at: At = None,
) -> Figure:
    """Make a Plotly figure of manifolds that can be turned, with a control to choose among them.

    The figure holds the surfaces alone, never a fit's data. It needs the ``plotly`` package,
    and no running kernel once it is shown.

    Parameters
    ----------
    views : Model, Fit or mapping
        Maps each position of the control to a model or fit with one covariate, or to a mapping
        of several, which are then drawn together under their names.
    x, q, ylim, given, at : optional
        As in :func:`manifold`. All views share them, and the first source sets the defaults.
    control : {"slider", "menu"}
        A slider suits a parameter, and a menu suits unrelated cases.
    title : str
        What the control chooses, such as the name of the parameter.

    Returns
    -------
    plotly.graph_objects.Figure
        A notebook shows it when it ends a cell. ``write_html`` saves it as a page.

    Examples
    --------
    >>> family = {f"{a:g}": bmr.Logistic(alpha=a) for a in (0.1, 0.5, 0.9)}
    >>> figure = bmr.plots.rotatable(family, title="α")
    >>> [step.label for step in figure.layout.sliders[0].steps]
    ['0.1', '0.5', '0.9']
    >>> both = {"Logistic": bmr.Logistic(alpha=0.5), "Hüsler–Reiss": bmr.HuslerReiss(lam=0.6)}
    >>> [trace.name for trace in bmr.plots.rotatable({"Two families": both}).data]
    ['Logistic', 'Hüsler–Reiss']
    """
    try:
        from plotly.graph_objects import Figure
    except ImportError:
        raise ImportError("rotatable needs Plotly. Install it with: pip install plotly") from None
    check.choice("control", control, ("slider", "menu"))
    groups = {
        label: {
            name: view_of(source, at, "each entry of views").needing(1)
            for name, source in _named(group).items()
        }
        for label, group in _named(views).items()
    }
    first, *_ = seen = [view for group in groups.values() for view in group.values()]
    x, q = first.axis("x", 0, x, 30), level_grid(q, 30)
    layers = [
        (step, place, name, view.ask("quantiles", q, x, None, given).values)
        for step, group in enumerate(groups.values())
        for place, (name, view) in enumerate(group.items())
    ]
    height = box_height(first, x, np.array([y for *_, y in layers]), ylim)

    traces = [
        _trace(x, q, y, height, name, place) | {"visible": step == 0}
        for step, place, name, y in layers
    ]
    steps = [
        {
            "label": _without_markup(label),
            "method": "restyle",
            "args": [{"visible": [step == chosen for step, *_ in layers]}],
        }
        for chosen, label in enumerate(groups)
    ]
    layout = _layout(
        _without_markup(exceeded(first.names[0], given)), _without_markup(first.names[1]), height
    )
    if notes := dict.fromkeys(view.note() for view in seen if view.moving):
        layout["title"] = {"text": _without_markup(f"At {'; '.join(notes)}"), "automargin": True}
    if len(steps) > 1:
        layout |= _slider(steps, title) if control == "slider" else _menu(steps, title)
    return Figure(traces, layout)


def _named(value: Any) -> dict[str, Any]:
    """The entries of a mapping by name. Anything else is one entry with the empty name."""
    if not isinstance(value, Mapping):
        return {"": value}
    if not value:
        raise ValueError("views holds an empty mapping. Give at least one model or fit.")
    return {str(name): item for name, item in value.items()}


def _without_markup(text: str) -> str:
    """``text`` with a zero-width space after each sign that would open markup in Plotly."""
    return text.replace("<", "<\u200b").replace("&", "&\u200b")


def _trace(
    x: Array, q: Array, y: Array, height: tuple[float, float], name: str, place: int
) -> dict[str, Any]:
    colour, dark = COLOURS[place % len(COLOURS)]
    # Lines of constant q are the regression lines.
    lines: dict[str, Any] = {"show": True, "start": 0.1, "end": 0.95, "size": 0.1}
    lines |= {"color": dark, "width": 3} if name else {"color": "#444", "width": 1}
    return {
        "type": "surface",
        "x": x.astype(np.float32),
        "y": q.astype(np.float32),
        "z": y.astype(np.float32),
        "name": _without_markup(name),
        "showlegend": bool(name),
        "showscale": False,
        "colorscale": [[0, colour], [1, colour]] if name else "Viridis",
        # Plotly paints later surfaces over earlier ones, so each must be faint to show the rest.
        "opacity": 0.35 if name else 1,
        "cmin": height[0] - 0.25 * (height[1] - height[0]),
        "cmax": height[1],
        "contours": {"y": lines},
        "hovertemplate": "x = %{x:.3g}<br>q = %{y:.2f}<br>y = %{z:.3g}"
        + ("" if name else "<extra></extra>"),
    }


def _layout(covariate: str, response: str, height: tuple[float, float]) -> dict[str, Any]:
    wall = {"showbackground": True, "backgroundcolor": "#f7f7f7", "gridcolor": "#ddd", "nticks": 5}
    return {
        "template": "none",
        "height": 380,
        "margin": {"l": 0, "r": 0, "t": 10, "b": 10},
        "legend": {"x": 1, "xanchor": "right", "y": 0.92},
        # The reader's viewpoint is kept while the control moves.
        "uirevision": "kept",
        "scene": {
            "xaxis": wall | {"title": {"text": covariate}},
            "yaxis": wall | {"title": {"text": "q"}, "range": [0, 1], "tickvals": [0.1, 0.5, 0.9]},
            "zaxis": wall | {"title": {"text": response}, "range": height},
            "aspectmode": "manual",
            "aspectratio": {"x": 1, "y": 1, "z": 0.85},
            "camera": {"eye": {"x": -1.4, "y": -1.95, "z": 0.75}, "center": {"z": -0.12}},
        },
    }


def _slider(steps: list[dict[str, Any]], title: str) -> dict[str, Any]:
    value = {"prefix": f"{_without_markup(title)} = " if title else ""}
    # Without the padding, Plotly cuts off the foot of the labels.
    place = {"x": 0.08, "len": 0.84, "pad": {"t": 10, "b": 15}}
    return {"sliders": [{"steps": steps, "currentvalue": value, **place}], "height": 470}


def _menu(steps: list[dict[str, Any]], title: str) -> dict[str, Any]:
    buttons = [
        step | {"label": f"{_without_markup(title)} {step['label']}".strip()} for step in steps
    ]
    return {"updatemenus": [{"buttons": buttons, "x": 0.01, "xanchor": "left", "y": 1}]}
