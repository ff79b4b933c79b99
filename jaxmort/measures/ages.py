from jaxmort.kernels.ages import LAST_TABLE_AGE as LAST_TABLE_AGE
from jaxmort.kernels.ages import Ages as Ages
