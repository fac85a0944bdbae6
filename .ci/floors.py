"""Print pip constraints that hold each of a user's dependencies to the oldest release that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["formats"], *extras["cluster"]]:
    name, _, floor = requirement.partition(";")[0].partition(">=")
    if floor:
        print(f"{name}=={floor.partition(',')[0]}")
