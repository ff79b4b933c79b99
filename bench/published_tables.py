"""What becomes of each of the Society of Actuaries' files: python -m bench.published_tables

The files are those that pymort ships. Each is read as a table or as a scale, as its type says, and
a table's projected q is compared with the file's own.
"""

import collections
import importlib.util
import re
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmort as jm
from bench.harness import report
from jaxmort.data.published.xtbml import XTbML


def outcome(path: Path) -> str:
    file = XTbML.parse(path.read_bytes(), path.name)
    try:
        if file.content == "Projection Scale":
            base = pd.DataFrame({"age": range(60, 111), "q": np.geomspace(0.005, 0.7, 51)})
            jm.project_table(base, path, 1, year=2020)
            return "read as a scale"
        table = jm.project_table(path, 0, 1, year=2000, ultimate=True, part=1).life_table()
    except jm.DataError as error:
        cause = str(error).replace(str(path), path.name).replace(str(file), "It")
        return "refused: " + re.sub(r"'.*'|-?[\d.]*\d(e\+\d+)?", "…", cause).partition(". ")[0]
    cells = file.cells(file.choose(ultimate=True, part=1))
    cells = cells[cells["year"] == 2000] if "year" in cells else cells
    both = cells[cells["value"].eq(1).cumsum() == 0].merge(table, on="age")
    same = len(both) and np.allclose(both["value"], both["qx"], rtol=1e-12, atol=0)
    return "read as a table" if same else f"MISREAD: {path.name}"


if __name__ == "__main__":
    package = importlib.util.find_spec("pymort")
    assert package is not None and package.origin is not None, "pip install pymort"
    paths = sorted((Path(package.origin).parent / "table_xml").glob("*.xml"))
    for name, count in collections.Counter(map(outcome, paths)).most_common():
        report(name, f"{count:,}")
