"""Damaged inputs for each parser: `python -m tests.fuzz PARSER COUNT [SEED]`.

Each must end in a result or an InputError, within caps on processor time and memory. The caps are
those of the whole process, so tests run this as a program.
"""

import logging
import random
import re
import resource
import signal
import sys
import tempfile
import warnings
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import sympy

from pdefrf import InputError
from pdefrf.base.number_tables import read_table
from pdefrf.builders.grids import read_grid
from pdefrf.builders.matrix_table import matrix_part
from pdefrf.builders.modelfile import CATALOGUE, load_model
from pdefrf.model.parser import number, parse
from tests import exports

SECONDS, MEMORY = 30, 3_000_000_000

PIECES = [
    *("0", "-1", "1e308", "1e-320", "1e999", "nan", "inf", "99999999999", "1999999", "9" * 5000),
    *("9^9^9", "1,5", "1D3", "2kHz", "²", "−", "٣", "é", "\0", "\n", "\r", "\t", " ", "(" * 300),
    *(sign * 200_000 + "x" for sign in "1 ("),
    *"+-*/^(),:;.=\"'#$%[]{}\\",
]
TOKEN = re.compile(rb"[\d.]+(?:[eEdD][-+]?\d+)?|\w+|\s+|.", re.DOTALL)
GEOMETRY = b"""SetFactory("OpenCASCADE"); Radius = 2; // a disk
Disk(1) = {0, 0, 0, Radius};
Rotate {{0, 0, 1}, {0, 0, 0}, Pi/4} { Surface{1}; }
Transfinite Curve{1:1} = 12; Physical Surface("disk") = {1};
Mesh.MeshSizeMax = 1; Mesh 2;
"""


def damaged(data, dice):
    """With up to three changes to its words and numbers, its lines or its bytes."""
    for _ in range(dice.randint(1, 3)):
        is_text = b"\0" not in data and data[:1] != b"\x1f"
        splits = [TOKEN.findall, TOKEN.findall, lambda data: data.splitlines(keepends=True)]
        if not is_text or dice.random() < 0.1:
            at, word = dice.randrange(len(data) + 1), dice.choice([0, 1, 2**31 - 1, 2**32 - 1])
            new = dice.choice([dice.randbytes(1), dice.randbytes(1), word.to_bytes(4, "little")])
            data = data[:at] + (new + data[at + len(new) :]) * (dice.random() < 0.9)
        elif parts := dice.choice(splits)(data):
            at, piece = dice.randrange(len(parts)), dice.choice(PIECES).encode()
            parts[at] = dice.choice([b"", piece, piece, parts[at] + piece, dice.choice(parts)])
            data = b"".join(parts)
    return data


def expression(dice, path):
    seeds = [
        b"-k*x^3 + saturation(x, -1, 2.5e-1)/(1 + exp(-2*x)) - table(x, 0, 1, 2, 3)",
        b"2*pi*sqrt(1.5e3/max(1, 2, 3))^2 + atan2(1, 2)",
        b"jenkins(x, 2, 0.5) + delay(x, 1/3)**2 * deadzone(tan(2), log(3))",
    ]
    path.write_bytes(data := damaged(dice.choice(seeds), dice))
    text = data.decode(errors="replace")
    if dice.random() < 0.3:
        assert np.isfinite(number(text))
    else:
        parse(text, {name: sympy.Symbol(name) for name in "kx"}, has_elements=True)


def grid(dice, path):
    seeds = [b"1,2.5,4", b"1:2:10", b"2*pi:1e3:20:log", b"[2,5e-3]"]
    path.write_bytes(data := damaged(dice.choice(seeds), dice))
    points = read_grid("--omega", data.decode(errors="replace"))
    assert np.all(np.isfinite(points) & (points > 0))


@cache
def matrix_files():
    stiffness = np.array([[900.0, -400, 0], [-400, 700, -300], [0, -300, 300]])
    return list(exports.every_format(stiffness).items())


def matrix(dice, path):
    name, data = dice.choice(matrix_files())
    path.write_bytes(damaged(data, dice))
    file = path.name + "".join(name.partition(":")[1:])
    matrix_part({"mass": file, "stiffness": file, "dofs": {"tip": 1}}, path.parent)


def table(dice, path):
    seeds = [b"t,u\n0,0.5\n0.1,1.25\n0.2,-7e-1\n", b"# f\nHz;dB\n1,0;-3,5\n2,0;4\n", b"1\n2\n3\n"]
    path.write_bytes(damaged(dice.choice(seeds), dice))
    assert np.isfinite(read_table(path, dice.random() < 0.5).values).all()


def model(dice, path):
    name = dice.choice(["duffing", "optical-drive", "rotor", "bilinear"])
    text = re.sub(rb"#.*", b"", (CATALOGUE / f"{name}.toml").read_bytes())
    path.write_bytes(damaged(text, dice))
    load_model(path)


def geometry(dice, path):
    from pdefrf.pde.meshes.meshfile import read_mesh

    path.write_bytes(damaged(GEOMETRY, dice))
    read_mesh(path)


PARSERS = {parser.__name__: parser for parser in (expression, grid, matrix, table, model, geometry)}


def main(name, count, seed="0"):
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input.geo")
        for case in range(int(count)):
            # If the cap or a crash ends the process, the last of these lines names the case.
            print(f"{name} case {case} of seed {seed}", file=sys.stderr, flush=True)
            signal.setitimer(signal.ITIMER_PROF, SECONDS)
            try:
                PARSERS[name](random.Random(f"{seed} {case}"), path)
                outcomes["read"] += 1
            except Exception as error:
                is_fault = not isinstance(error, InputError) or "allocate" in str(error)
                outcomes["faults" if is_fault else "refused"] += 1
                if is_fault:
                    print(f"case {case}: {error!r:.200} for {path.read_bytes()!r:.400}")
    print(", ".join(f"{outcomes[word]} {word}" for word in ("read", "refused", "faults")))
    return bool(outcomes["faults"])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
