"""`jm.plot.report` and `jm.plot.export`, whose work is done in the layers below."""

from jaxmort.export.sheets import export as export
from jaxmort.report.page import report as report
