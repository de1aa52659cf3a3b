"""The ways of compiling, and that a damaged or unwritable cache only costs time."""

import gc
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

from railmpc.models.by_reference import by_reference
from railmpc.models.compiled import inner, kernel

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


def double(number):
    return 2 * number


@by_reference
class Counts(NamedTuple):
    values: np.ndarray
    step: int


@by_reference
class Both(NamedTuple):
    counts: Counts
    total: np.ndarray


@inner
def count_up(counts, divisor):
    counts.values[0] += counts.step // divisor


def count_and_add(both, divisor):
    count_up(both.counts, divisor)
    both.total[0] += both.counts.values[0]


def is_loaded():
    compiled = kernel(double)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[: len(data) // 2], lambda data: data[:150] + bytes(900) + data[1050:]],
    ids=["emptied", "cut short", "partly zeroed"],
)
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, suffix, damage):
    assert not is_loaded()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    is_loaded()
    for file in list(tmp_path.rglob("*.nb?")):
        file.unlink()
        file.mkdir()
    assert [is_loaded(), is_loaded()] == [False, False]


def test_an_inner_function_works_on_a_tuple_by_reference_both_fresh_and_from_the_cache():
    both = Both(Counts(np.zeros(1, np.int64), 6), np.zeros(1))
    holders = sys.getrefcount(both.counts.values)
    for loaded in (False, True):
        compiled = kernel(count_and_add)
        compiled(both, 2)
        assert bool(compiled.stats.cache_hits) == loaded
        with pytest.raises(ZeroDivisionError):
            compiled(both, 0)
    assert (both.counts.values[0], both.total[0]) == (6, 3 + 6)
    gc.collect()
    still = sys.getrefcount(both.counts.values)
    assert (still, gc.isenabled()) == (holders, True)


WITHOUT_PRIVATE_PARTS = """
import numba.core.cgutils, numba.core.codegen, numba.core.serialize

# Numba itself needs them, so they are gone only while railmpc looks for them.
gone = [({owner}, "{name}"), (numba.core.cgutils, "gep_inbounds")]
kept = [getattr(owner, name) for owner, name in gone]
for owner, name in gone:
    delattr(owner, name)
from test_compiled import Both, Counts, count_and_add, kernel, np
for (owner, name), part in zip(gone, kept):
    setattr(owner, name, part)

both = Both(Counts(np.zeros(1, np.int64), 6), np.zeros(1))
for _ in range(2):
    compiled = kernel(count_and_add)
    compiled(both, 2)
print(both.total[0], type(numba.typeof(both)).__name__, len(compiled.stats.cache_hits))
"""


@pytest.mark.parametrize(
    ("owner", "name"),
    [("numba.core.serialize", "dumps"), ("numba.core.codegen.CPUCodeLibrary", "_optimize_functions")],
)
def test_plain_njit_takes_over_where_a_private_part_of_numba_is_gone(tmp_path, owner, name):
    script = WITHOUT_PRIVATE_PARTS.format(owner=owner, name=name)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=Path(__file__).parent, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["9.0", "NamedTuple", "1"], done.stderr
    assert "railmpc is slower with this version of Numba" in done.stderr
    assert name in done.stderr
