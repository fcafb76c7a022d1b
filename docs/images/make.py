"""Draw the manual's pictures by running the code of their pages: python docs/images/make.py."""

import re
import tempfile
from contextlib import chdir
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGES = ["guides/make-a-figure.md", "guides/curves-that-level-off.md", "reference/plots.md"]
#: A block of code, and the picture that follows it, if one does.
BLOCK = re.compile(r"```python\n([^`]*)```\n(?:\n!\[.*\]\(\.\./images/(.*)\))?")

with tempfile.TemporaryDirectory() as folder, chdir(folder):
    for page in PAGES:
        names = {}
        for code, picture in BLOCK.findall((HERE.parent / page).read_text(encoding="utf-8")):
            exec(code, names)
            if picture:
                names["figure"].savefig(HERE / picture, dpi=110)
