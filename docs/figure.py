"""Redraw the README's figure: python docs/figure.py"""

import subprocess
import tempfile
from pathlib import Path

import isnipy

columns = {"id": "USUBJID", "time": "AVISIT", "arm": "ARMCD", "reference": "PBO"}
result = isnipy.trial("FEV1 ~ RACE + SEX + ARMCD*AVISIT", isnipy.datasets.load("fev"), **columns)
result.plot(kind="map").figure.savefig(Path(__file__).with_name("map.png"), dpi=85)

# The first page of the example plan's report. This needs LibreOffice and poppler.
with tempfile.TemporaryDirectory() as folder, isnipy.silence("covariates-filled"):
    section = isnipy.report(isnipy.run_plan("example"), path=Path(folder, "section.docx"))
    subprocess.run(["soffice", "--convert-to", "pdf", "--outdir", folder, section], check=True)
    crop = ["-r", "100", "-H", "740", "-singlefile", "-png"]
    picture = Path(__file__).with_name("section")
    subprocess.run(["pdftoppm", *crop, section.with_suffix(".pdf"), picture], check=True)
