"""Redraw the README's figure: python docs/figure.py"""

from pathlib import Path

import isnipy

fit = isnipy.isniglm("sexact ~ gender*faculty", "binomial", isnipy.datasets.load("sos"))
fit.plot(term="facultymdv").figure.savefig(Path(__file__).with_name("curve.png"), dpi=100)
