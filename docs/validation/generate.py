"""Rewrite the validation pages from the full runs of their scripts.

python docs/validation/generate.py            # every page
python docs/validation/generate.py xie_isni   # one page
"""

import ast
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
FOLDERS = (HERE / "scripts", ROOT / "vignettes")


def title(script: Path) -> str:
    """The script's first Markdown heading, or else the first line of its docstring."""
    source = script.read_text(encoding="utf-8")
    headings = [line[4:] for line in source.splitlines() if line.startswith("# # ")]
    return headings[0] if headings else str(ast.get_docstring(ast.parse(source))).splitlines()[0]


def generate(name: str) -> None:
    script = next(path for folder in FOLDERS if (path := folder / f"{name}.py").exists())
    command = [sys.executable, "-X", "utf8", script.name, "--full"]
    run = subprocess.run(command, cwd=script.parent, check=True, stdout=subprocess.PIPE)
    output = "\n".join(line.rstrip() for line in run.stdout.decode().strip().splitlines())
    (HERE / f"{name}.md").write_text(
        f"# {title(script)}\n\n"
        f"The output of `python {script.relative_to(ROOT).as_posix()} --full`. "
        f"`python docs/validation/generate.py {name}` rewrites this page.\n\n"
        f"```text\n{output}\n```\n",
        encoding="utf-8",
    )


if __name__ == "__main__":
    pages = [page.stem for page in sorted(HERE.glob("*.md")) if page.stem != "index"]
    for name in sys.argv[1:] or pages:
        generate(name)
