"""Print pip constraints that hold each dependency to the lowest version that we allow."""

import re
import tomllib
from pathlib import Path


def main() -> None:
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())[
        "project"
    ]
    extras = project["optional-dependencies"]
    optional = [own for name in ("arviz", "excel", "dask", "xarray") for own in extras[name]]
    for requirement in (*project["dependencies"], *optional):
        name, lowest = re.split(">=|,", requirement)[:2]
        print(f"{name}=={lowest}")


if __name__ == "__main__":
    main()
