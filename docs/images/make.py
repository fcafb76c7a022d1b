"""Draw the gallery's pictures by running its own code: python docs/images/make.py."""

import re
import tempfile
from contextlib import chdir
from pathlib import Path

HERE = Path(__file__).resolve().parent
SHOWN = re.compile(r"```python\n([^`]*)```\n\n!\[.*\]\(images/(.*)\)")

names = {}
with tempfile.TemporaryDirectory() as folder, chdir(folder):
    for code, picture in SHOWN.findall((HERE.parent / "plots.md").read_text(encoding="utf-8")):
        exec(code, names)
        names["figure"].savefig(HERE / picture, dpi=110)
