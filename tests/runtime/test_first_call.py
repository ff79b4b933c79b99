"""What a new process loads, and what it leaves alone."""

from tests.runtime.processes import in_new_process


def test_a_first_fit_and_forecast_import_nothing_and_do_not_start_jax():
    code = """
import gc, sys, jaxmort as jm
frozen = gc.get_freeze_count()
jm.DataWarning
assert "jax" not in sys.modules
data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020)).select(sex="male")
loaded = set(sys.modules)
jm.fit(jm.LeeCarter(), data).forecast(30).life_expectancy(65)
assert not [name for name in set(sys.modules) - loaded if name.startswith(("jax", "equinox"))]
assert gc.isenabled() and gc.get_freeze_count() == frozen
import jax
jax.config.update("jax_num_cpu_devices", 3)  # refused once JAX has started
print(jax.device_count())
"""
    assert in_new_process(code).stdout.split() == ["3"]


def test_loading_leaves_a_paused_collector_paused():
    code = "import gc, jaxmort as jm; gc.disable(); jm.DataError; print(gc.isenabled())"
    assert in_new_process(code).stdout.split() == ["False"]
