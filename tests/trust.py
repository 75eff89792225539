"""Small models from engineering, on each of which some method once gave a wrong verdict."""

import numpy as np

from pdefrf import Structure, System

model = System.from_equations

AMPLIFIER = model(
    {"x": "2*pi*8*(8e3*tanh((u - 0.1*y)/0.04) - x)"},
    definitions={"y": "x - 0.25*tanh(x/0.5)"},
    outputs={"y": "y"},
)
HERTZ = model(
    {"y": "v", "v": "(u - 1.67216*v - 65.4511*y - contact)/0.420756"},
    definitions={"contact": "255937*max(y - 0.00386239, 0)^1.5*(1 + 0.845891*v)"},
    outputs={"y": "y"},
)
GEAR = model({"motor": "4*(u - y)", "y": "1000*deadzone(motor - y, 0.1)"}, outputs={"y": "y"})
MEMS = model(
    {"y": "v", "v": "(e*(V + u)^2/(2*(g - y)^2) - b*v*(g/(g - y))^3 - k*y)/m"},
    parameters={"m": 2.34715e-12, "k": 0.0495768, "b": 5.29034e-9, "g": 1.67815e-6}
    | {"e": 7.33693e-22, "V": 7.85783},
    outputs={"y": "y", "capacitance": "e/(g - y)"},
)
CUSP = model(
    {"y": "v", "v": "(u - 3.26734e-8*v - 0.0103648*y + 9.81202e11*y^3)/5.23022e-10"},
    outputs={"y": "y"},
)
LUGRE = model(
    {"y": "v", "v": "(u - 0.326911*v - 39.849*y - 957.059*z - 3.25217*dz)/0.0345763", "z": "dz"},
    definitions={"dz": "v - 957.059*abs(v)*z/(10.4666 + 2.25048*exp(-(v/3.06592)^2))"},
    outputs={"y": "y"},
)
RATE_LIMIT = model({"y": "saturation(1500*(u - y), 20)"})
CLAMP = model(
    {"x": "saturation(v, 1) - 0.25*x", "I": "1.5*(u - x)*(1 + sign(1 - abs(v)))/2"},
    definitions={"v": "2.5*(u - x) + I"},
    outputs={"y": "u - x"},
)
HIGS = model({"y": "4*u - 1e4*(max(y - max(u, 0), 0) + min(y - min(u, 0), 0))"})
SLIDER = model(
    {
        "y": "r",
        "r": "u - 4*y - 0.08*r - saturation(grip, 0.6)",
        "grip": "3*r - 2000*deadzone(grip, 0.6)",
    },
    outputs={"y": "y"},
)
STOP = model({"y": "v", "v": "u - 9*y - 0.12*v - 900*max(y - 0.05, 0)"})
GRAZING = model(
    {
        **{"p": "dp", "dp": "-1.2*(p - q) - 0.04*(dp - dq) - 120*max(p - 0.5, 0)"},
        **{"q": "dq", "dq": "1.2*(p - q) + 0.04*(dp - dq) - 1.5*q - 0.04*dq + u"},
    }
)
THROUGH_ZERO = model({"y": "v", "v": "lever*u - 0.3*v - 2*y - 0.5*y^3"}, parameters={"lever": 1})
NOTCH = model(
    {"y": "v", "v": "u*(1 - 0.97/(1 + (off/0.01)^2)) - 0.04*v - 2*y - 0.5*y^3"},
    parameters={"off": 1},
)
AUTOPARAMETRIC = model(
    {
        **{"swing": "sr", "sr": "-0.02*sr - 2.25*swing - 1.6*swing*bounce"},
        **{"bounce": "br", "br": "u - 0.03*br - 9*bounce - 0.8*swing^2"},
    }
)


def free_free(link="0"):
    """Three masses on two springs. The link is a further force between the last two."""
    stiffness = [[400.0, -400, 0], [-400, 700, -300], [0, -300, 300]]
    chain = Structure.from_matrices(
        mass=np.diag([2, 1, 1.5]), stiffness=stiffness, dofs={"mid": 1, "y": 2}
    )
    return chain.to_system({"y": f"u - ({link})", "mid": link}, damping_ratio=0.02)
