"""The reports of a certificate and of a tuning."""

from typing import TYPE_CHECKING

import numpy as np

from pdefrf.files.report import commands
from pdefrf.files.report.contents import (
    COLOURS,
    RED,
    Contents,
    Figure,
    Labels,
    axis,
    figure,
    line,
    spread,
)

if TYPE_CHECKING:
    from pdefrf.certificates.inclusion import Inclusion
    from pdefrf.results.certificate import Certificate
    from pdefrf.results.tuning import Tuning
    from pdefrf.tuning.term import Term

# Limit: the curves of one measure, and the points each way on which the forbidden region is drawn.
_MOST_CURVES, _REGION_POINTS = 4, 120


def certificate_report(certificate: "Certificate", Hz: bool) -> Contents:
    loop, labels = certificate._single_loop, Labels(certificate.system, Hz)
    slopes = [(label, *ends) for label, ends in certificate.slopes.items()]
    return Contents(
        certificate.system,
        [certificate.table()],
        (["nonlinearity", "lowest_slope", "highest_slope"], slopes),
        commands.command("certify", input=commands.chosen_input(certificate)),
        [[_nyquist(loop, labels)]] if loop else [],
    )


def tuning_report(tuning: "Tuning", Hz: bool) -> Contents:
    rows = [(name, tuning.start.parameters[name], own) for name, own in tuning.parameters.items()]
    rows += [(own.name, tuning.before.get(own, np.nan), v) for own, v in tuning.after.items()]
    return Contents(
        tuning.system,
        [tuning.table()],
        (["name", "before", "after"], rows),
        _program(tuning),
        [[_gains(tuning, term, Hz)] for term in tuning._gains[1]],
        notes=["The model on this page is the tuned one."],
    )


def _nyquist(loop: "Inclusion", labels: Labels) -> Figure:
    from pdefrf.certificates.nyquist_curve import clearance, nyquist_curve, window

    low, high = loop.channels[0].low, loop.channels[0].high
    with np.errstate(all="ignore"):
        omega, curve = nyquist_curve(loop)
        centre, half = window(curve, low, high)
        side = np.linspace(-2 * half, 2 * half, _REGION_POINTS)
        distance = clearance(centre + side + 1j * side[:, None], low, high)
    region = {
        "type": "contour",
        **{"x": centre + side, "y": side, "z": distance, "hoverinfo": "skip"},
        # Plotly shades where the constraint fails.
        "contours": {"type": "constraint", "operation": ">", "value": 0},
        **{"fillcolor": "rgba(204, 43, 43, 0.2)", "line": {"color": RED, "width": 1}},
        "name": f"forbidden for slopes from {low:.4g} to {high:.4g}",
    }
    hover = (
        f"%{{customdata:.5~g}} {labels.frequency_unit}<br>%{{x:.5~g}}, %{{y:.5~g}}<extra></extra>"
    )
    positive = line(curve.real, curve.imag, "L(jω), ω > 0")
    positive |= {"customdata": labels.factor() * omega, "hovertemplate": hover}
    negative = line(curve.real, -curve.imag, "ω &lt; 0", dash="dot") | {"hoverinfo": "skip"}
    return figure(
        "Circle criterion",
        [region, positive, negative],
        xaxis=axis("Re L", range=[centre - half, centre + half], constrain="domain"),
        yaxis=axis("Im L", range=[-half, half], constrain="domain", scaleanchor="x"),
    )


def _gains(tuning: "Tuning", term: "Term", Hz: bool) -> Figure:
    """With a single frequency, the curves run along the amplitude instead."""
    labels = Labels(tuning.system, Hz, term.input or tuning.system.inputs[0])
    is_turned = len(term.omega) == 1 and len(term.amplitude) > 1
    along, across = ("amplitude", "omega") if is_turned else ("omega", "amplitude")
    x, levels, traces = labels.factor(along) * getattr(term, along), getattr(term, across), []
    for row, colour in zip(spread(len(levels), _MOST_CURVES), COLOURS, strict=False):
        for stage, gains in zip(("before", "after"), tuning._gains, strict=True):
            if gains:
                table = np.where(term.weight > 0, gains[term], np.nan)
                name = f"{stage}, {labels.setting(across, levels[row])}"
                trace = line(x, (table.T if is_turned else table)[row], name, colour)
                is_before = stage == "before"
                trace["line"]["dash"] = "dash" if is_before else "solid"
                marker = {"symbol": "circle-open", "size": 10} if is_before else {"size": 5}
                traces.append(trace | {"mode": "lines+markers", "marker": marker})
    values = " → ".join(f"{term.of(gains[term]):.4g}" for gains in tuning._gains if gains)
    return figure(
        f"{term.name}: {values}",
        traces,
        xaxis=axis(labels.varied(along), x),
        yaxis=axis(f"{term.gain} of {term.output}", type="log"),
    )


def _program(tuning: "Tuning") -> str:
    """In Python, since the command would need a problem file."""
    measures = list(tuning.after)
    start = {name: tuning.start.parameters[name] for name in tuning.bounds}
    limits = ", ".join(f"m[{measures.index(own)}]: {v!r}" for own, v in tuning.limits.items())
    sums = (" + ".join(f"{factor!r} * {_call(t)}" for factor, t in own._terms) for own in measures)
    return "\n".join(
        [
            "import pdefrf",
            f'system = pdefrf.load_model("{commands.MODEL_FILE}").with_parameters(**{start!r})',
            "m = [",
            *(f"    {text}," for text in sums),
            "]",
            f"print(pdefrf.tune(system, m[{measures.index(tuning.objective)}], "
            f"bounds={dict(tuning.bounds)!r}, limits={{{limits}}}, margin={tuning.margin!r}, "
            f"tol={tuning.tol!r}))",
        ]
    )


def _call(term: "Term") -> str:
    options = {name: getattr(term, name) for name in ("kind", "gain", "input", "name")}
    options["weight"] = term.weight.tolist() if np.ptp(term.weight) else term.weight.item(0)
    arguments = [repr(own) for own in (term.output, term.omega.tolist(), term.amplitude.tolist())]
    arguments += [f"{name}={value!r}" for name, value in options.items()]
    return f"pdefrf.Measure({', '.join(arguments)})"
