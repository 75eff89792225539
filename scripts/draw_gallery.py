"""Run the demos, by default all, and shrink a picture of each into docs/images.

python scripts/draw_gallery.py [rotor ...]
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
# For each demo, the pictures that it writes, and their names in the manual.
PICTURES = {
    "beam_branch": {"branch.png": "beam-branch.png"},
    "cantilever_mode": {"backbone.png": "cantilever.png"},
    "cubic_lag": {"surface.png": "cubic-lag.png"},
    "hysteresis": {"loops.png": "hysteresis.png"},
    "linear_lag": {"surface.png": "linear-lag.png"},
    "loudspeaker": {"spectrum.png": "loudspeaker.png"},
    "mass_spring_damper": {"surface.png": "mass-spring-damper.png"},
    "micro_beam": {"resonance.png": "micro-beam.png", "shape.png": "micro-beam-shape.png"},
    "optical_drive": {"bode.png": "bode.png", "map.png": "map.png", "surface.png": "surface.png"},
    "pendulum_in_time": {"swing.png": "pendulum-in-time.png"},
    "plate_patch": {"response.png": "plate-patch.png"},
    "rotor": {"branch.png": "rotor.png"},
    "spinning_bar": {"stress.png": "spinning-bar.png"},
    "tune_drive": {"tuning.png": "tuning.png"},
    "two_dof_modes": {"mode1_undamped.png": "two-dof.png"},
}
LARGEST, COLOURS = (1200, 900), 128

for demo in sys.argv[1:] or PICTURES:
    with TemporaryDirectory() as folder:
        command = [sys.executable, ROOT / "demos" / f"{demo}.py"]
        subprocess.run(command, cwd=folder, env={**os.environ, "MPLBACKEND": "agg"}, check=True)
        for written, name in PICTURES[demo].items():
            [path] = Path(folder).rglob(written)
            image = Image.open(path).convert("RGB")
            image.thumbnail(LARGEST, Image.Resampling.LANCZOS)
            small = image.quantize(
                COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE
            )
            small.save(ROOT / "docs/images" / name, optimize=True)
