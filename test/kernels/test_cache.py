"""The cache of compiled kernels, whose faults may cost time and nothing else."""

import os
import resource
import subprocess
import sys

import numpy as np
import pytest

from psu_registration_ros.kernels import cache
from psu_registration_ros.kernels.jit import kernel

FACTOR = 2


def scaled(number):
    return FACTOR * number


def is_loaded():
    """Start the kernel anew, as a new process would. It must work, from the cache or not."""
    cache._folders.cache_clear()
    cache._constants.cache_clear()
    fresh = kernel(scaled)
    assert fresh(21) == 21 * FACTOR
    return bool(fresh.stats.cache_hits)


@pytest.fixture
def entry(tmp_path, monkeypatch):
    """The kernel's file, in the first of two caches."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "first"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "second"))
    monkeypatch.setattr(cache, "failed_saves", [])
    assert not is_loaded()
    yield next(tmp_path.rglob("*.nbc"))
    cache._folders.cache_clear()


@pytest.mark.parametrize(
    "damaged",
    [
        lambda _: b"",
        lambda data: data[: len(data) // 2],
        lambda data: bytes(len(data)),
        lambda data: data[:512] + bytes(512) + data[1024:],
        lambda data: data[:600] + bytes([data[600] ^ 1]) + data[601:],
        lambda data: np.random.default_rng(0).bytes(len(data)),
    ],
)
def test_a_damaged_kernel_is_compiled_and_kept_again(entry, damaged):
    entry.write_bytes(damaged(entry.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir])
def test_something_else_in_a_kernels_place_is_passed_over(entry, make):
    entry.unlink()
    make(entry)
    assert not is_loaded()


def test_a_full_disk_leaves_no_part_of_a_file(entry):
    entry.unlink()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        was_loaded = is_loaded()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not was_loaded
    assert len(cache.failed_saves) == 1
    assert not list(entry.parent.iterdir())


@pytest.mark.parametrize("mode", [0o644, 0o666])
def test_another_users_cache_is_run_only_if_root_alone_can_have_written_it(
    entry, monkeypatch, mode
):
    entry.chmod(mode)
    is_safe = os.getuid() == 0 and mode == 0o644
    monkeypatch.setattr(os, "getuid", lambda: 54321)  # This user can write to no cache at all.
    monkeypatch.setattr(cache.tempfile, "tempdir", str(entry.parent))
    assert is_loaded() == is_safe
    assert cache.cache_folder() is None


def test_a_filled_cache_is_used_where_nothing_is_writable(entry, monkeypatch):
    def refuse(*_, **__):
        raise OSError("Read-only file system")

    for name in ("TemporaryFile", "gettempdir"):  # Modes would not hold root back.
        monkeypatch.setattr(cache.tempfile, name, refuse)
    assert is_loaded()
    assert cache.folder_with(scaled) == entry.parent
    entry.unlink()
    assert not is_loaded()


def test_a_changed_constant_is_compiled_in(entry, monkeypatch):
    monkeypatch.setitem(globals(), "FACTOR", 3)
    assert [is_loaded(), is_loaded()] == [False, True]


def test_kernels_with_bounds_checks_are_kept_apart(entry, monkeypatch):
    monkeypatch.setattr(cache.numba.config, "BOUNDSCHECK", not cache.numba.config.BOUNDSCHECK)
    assert [is_loaded(), is_loaded()] == [False, True]
    assert cache.cache_folder() != entry.parent


def test_kernels_are_cached_outside_the_install_even_without_a_home(tmp_path):
    code = (
        "from psu_registration_ros.kernels.cells import new_table; new_table(1)\n"
        "print(len(new_table.stats.cache_hits))"
    )
    homeless = {"HOME": "/dev/null", "XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": ""}
    environment = os.environ | homeless | {"TMPDIR": str(tmp_path)}
    hits = [subprocess.check_output([sys.executable, "-c", code], env=environment) for _ in "12"]
    assert hits == [b"0\n", b"1\n"]
    assert any(tmp_path.rglob("*.new_table.*"))
