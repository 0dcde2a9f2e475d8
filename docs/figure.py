"""Redraw the README's figure: python docs/figure.py"""

from pathlib import Path

import isnipy

columns = {"id": "USUBJID", "time": "AVISIT", "arm": "ARMCD", "reference": "PBO"}
result = isnipy.trial("FEV1 ~ RACE + SEX + ARMCD*AVISIT", isnipy.datasets.load("fev"), **columns)
result.plot(kind="map").figure.savefig(Path(__file__).with_name("map.png"), dpi=85)
