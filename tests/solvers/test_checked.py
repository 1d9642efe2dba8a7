import numpy as np
import pytest

from solvers.batch import Batch
from solvers.solver import Options, Solver
from tests.cases import run
from tests.solvers.random_programs import planes_from, random_family

STRAYS = """
import numpy as np
from solvers.jit import *
from solvers.simd import *

class Box(Struct):
    x: Floats
    singles: Singles
    words: Longs

@kernel
def read(x: Floats, at: int) -> float:
    return x[at]

@entry
def stray(box, plain, way, at):
    if way == 0: read(box.x, at)
    if way == 1: box.x[at] = 1.0
    if way == 2: read(tail(box.x, at), 0)
    if way == 3: subtract_vectors(tail(box.x, at - 3), 1.0, box.x)
    if way == 4: subtract_vectors(box.x, 1.0, tail(box.x, at - 3))
    if way == 5: scale_vectors(tail(box.x, at - 3), 1.0)
    if way == 6: mask_above(tail(box.x, at - 63), 0.0)
    if way == 7: mask_of_planes(tail(box.singles, at - 63), box.singles, 0, 0.0)
    if way == 8: fetch_and_increment(tail(box.words, at))
    if way == 9: read(for_kernel(plain), at)
    if way == 10: plain[at] = 1.0

box = Box(x=np.zeros(64), singles=np.zeros(64, np.float32), words=np.zeros(64, np.int64))
for at in (63, 64, -65):
    caught = []
    for way in range(11):
        try:
            stray(box, np.zeros(64), way, at)
        except IndexError as error:
            caught.append(str(error))
    print(len(caught), *caught[:1])
"""


def test_every_kind_of_access_is_checked_on_both_ends(tmp_path):
    (tmp_path / "strays.py").write_text(STRAYS)
    done = run("-c", f"import runpy; runpy.run_path({str(tmp_path / 'strays.py')!r})",
               env={"SDDP_CHECK_INDICES": "1", "NUMBA_CACHE_DIR": str(tmp_path)})  # fmt: skip
    caught = "11 an index is outside its array in read\n"
    assert done.stdout == "0\n" + 2 * caught, done.stderr
    assert [path for path in tmp_path.rglob("*.nbc") if ".checked" in path.name]


@pytest.mark.parametrize("name", ["variant", "outcome", "start", "order", "first"])
@pytest.mark.parametrize("index", [-1, 5])
def test_an_index_of_a_batch_that_is_out_of_range_never_reaches_the_kernel(name, index):
    family, _, cuts = random_family(np.random.default_rng(0))
    solver, batch = Solver(family, planes_from(cuts), 1, Options()), Batch.blank(family, 3)
    solver.solve(batch)
    getattr(batch.work, name)[1] = index
    with pytest.raises(IndexError, match="does not fit"):
        solver.solve(batch)


def test_a_batch_or_cuts_of_another_family_are_refused():
    (family, _, cuts), (other, _, _) = (random_family(np.random.default_rng(k)) for k in (0, 1))
    with pytest.raises(IndexError, match="does not fit"):
        Solver(family, planes_from(cuts), 1, Options()).solve(Batch.blank(other, 3))
    with pytest.raises(IndexError, match="another family"):
        Solver(family, planes_from(cuts[:, 1:]), 1, Options())
