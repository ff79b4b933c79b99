"""XLA accepts some options long after they have stopped doing anything."""

import hashlib
import uuid

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmort.runtime import compiled, workers

PASSES = "xla_disable_hlo_passes"
TUNED = compiled._TUNED.get(jax.__version_info__[:2], {})
pytestmark = pytest.mark.skipif(
    not TUNED or jax.default_backend() != "cpu", reason="no options are passed here"
)


def generated_code(options, folder):
    """The optimised HLO and the generated code of a program with long loops, sums and a product."""

    def program(matrix):
        cells = jnp.exp(matrix) * jnp.sin(matrix)
        return cells, cells.sum(0), jnp.log1p(cells @ matrix).sum(), (matrix > 0).sum()

    program.__name__ = name = f"f{uuid.uuid4().hex}"  # so that no cache has it
    dump = {"xla_dump_to": str(folder / name)}
    with jax.enable_x64(True):
        jax.jit(program, compiler_options=options | dump).lower(np.ones((512, 512))).compile()
    files = [*(folder / name).glob("*after_optimizations.txt"), *(folder / name).glob("*.ll")]
    lines = (line for path in files for line in path.read_text().replace(name, "").splitlines())
    code = sorted(
        line for line in lines if "metadata=" in line or "attributes" in line or "  " in line
    )
    assert code
    if not any(path.suffix == ".ll" for path in files):  # newer versions dump only machine code
        objects = (
            path.read_bytes().replace(name.encode(), b"") for path in (folder / name).glob("*.o")
        )
        code += sorted(hashlib.sha256(content).hexdigest() for content in objects)
    return code


def test_xla_takes_the_options(tmp_path):
    assert compiled._compiler_options() == TUNED
    assert generated_code(TUNED, tmp_path) == generated_code(TUNED, tmp_path)


@pytest.mark.parametrize("left_out", sorted(TUNED.keys() - {PASSES}))
def test_each_option_changes_the_code(left_out, tmp_path):
    if "vector_width" in left_out and not np._core._multiarray_umath.__cpu_features__.get(
        "AVX512F"
    ):
        pytest.skip("this processor has no wider vectors to prefer")
    others = {name: value for name, value in TUNED.items() if name != left_out}
    assert generated_code(others, tmp_path) != generated_code(TUNED, tmp_path)


@pytest.mark.parametrize("left_out", TUNED.get(PASSES, "").split(","))
def test_each_disabled_pass_would_change_the_code(left_out, tmp_path):
    if "parallel" in left_out and workers._cores() == 1:
        pytest.skip("one core has nothing to split loops over")
    others = TUNED | {PASSES: ",".join(set(TUNED[PASSES].split(",")) - {left_out})}
    assert generated_code(others, tmp_path) != generated_code(TUNED, tmp_path)
