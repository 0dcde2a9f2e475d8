import hashlib
import html
import re
from pathlib import Path


def test_the_report_holds_what_repeats_the_run(run):
    Path("air.csv").write_text("Ozone in New York\n\n" + Path("air.csv").read_text())
    first = run('nnmi "ozone ~ wind" air.csv --m 3 --rho -0.2 0 --tipping-point --report r.html')
    page = html.unescape(Path("r.html").read_text(encoding="utf-8"))
    assert hashlib.sha256(Path("air.csv").read_bytes()).hexdigest() in page
    warning = re.match(r"isnipy: warning: (.*) \[file-content-left-out\]\n", first.err)
    assert warning[1] in page
    assert re.search(r"<caption>Table \d+. Tipping points", page)
    again = run(re.search(r"<pre>isnipy (.*--rng \d+)</pre>", page)[1])
    below_call = first.out.partition("\n\n")[2]
    assert "rho = -0.2" in below_call and again.out.endswith(below_call)
