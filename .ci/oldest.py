"""Print pip constraints that hold what users install at the lower bounds in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_developers = ("test", "dev", "vignettes", "docs")
for_users = [r for name in extras if name not in for_developers for r in extras[name]]
for requirement in project["dependencies"] + for_users:
    if match := re.fullmatch(r"([\w-]+)(?:\[\w+\])?>=(.+)", requirement):
        print(f"{match[1]}=={match[2]}")
