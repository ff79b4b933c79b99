"""Pure JAX functions on one series: arrays in, pytrees out.

They work under `jit`, `vmap` and `lax.map`, need float64, and return a `Status` in place of
raising on data. The names listed here are public; the modules behind them are not.
"""

from jaxmort.kernels.code.curve import CodeParameters as CodeParameters
from jaxmort.kernels.code.curve import code_probabilities as code_probabilities
from jaxmort.kernels.code.fit import fit_code as fit_code
from jaxmort.kernels.curve_fit import fit_survival_link as fit_survival_link
from jaxmort.kernels.gapc.fit import fit_gapc as fit_gapc
from jaxmort.kernels.gapc.fit import fit_lee_carter as fit_lee_carter
from jaxmort.kernels.gapc.fit import fit_renshaw_haberman as fit_renshaw_haberman
from jaxmort.kernels.gapc.fit import gapc_standard_errors as gapc_standard_errors
from jaxmort.kernels.gapc.terms import GapcStructure as GapcStructure
from jaxmort.kernels.kannisto import kannisto_from_counts as kannisto_from_counts
from jaxmort.kernels.kannisto import kannisto_from_rates as kannisto_from_rates
from jaxmort.kernels.lee_carter_svd import fit_lee_carter_svd as fit_lee_carter_svd
from jaxmort.kernels.life_tables import annuity as annuity
from jaxmort.kernels.life_tables import life_expectancy as life_expectancy
from jaxmort.kernels.life_tables import life_table as life_table
from jaxmort.kernels.links import inverse_survival_link as inverse_survival_link
from jaxmort.kernels.links import survival_link as survival_link
from jaxmort.kernels.p_spline import smoothed_modal_age as smoothed_modal_age
from jaxmort.kernels.random_walk import fit_random_walk as fit_random_walk
from jaxmort.kernels.state_space.arima import fit_arima as fit_arima
from jaxmort.kernels.state_space.auto_arima import fit_auto_arima as fit_auto_arima
from jaxmort.kernels.state_space.varima import fit_varima as fit_varima
from jaxmort.kernels.status import Status as Status
from jaxmort.kernels.survival import survival_curves as survival_curves
from jaxmort.kernels.zeta_search import zeta_profile as zeta_profile
