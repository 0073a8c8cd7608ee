"""Prints pip constraints that hold each dependency in pyproject.toml at its lower bound."""

import re
import tomllib
from pathlib import Path

USERS_EXTRAS = ("dask", "xarray", "workbooks", "r")

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
requirements = list(project["dependencies"])
for extra in USERS_EXTRAS:
    requirements += project["optional-dependencies"][extra]
for requirement in requirements:
    name, bound = requirement.split(">=")
    without_extras = re.sub(r"\[.*\]", "", name)
    print(f"{without_extras}=={bound}")
