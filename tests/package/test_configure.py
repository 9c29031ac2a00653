import os
import stat
import subprocess
import sys

import jax
import pytest

from jheston import code_cache, configuration, xla
from jheston.private_folder import private_folder

REAL, MADE_UP = "--xla_force_host_platform_device_count=3", "--xla_cpu_dropped_long_ago=1"
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to another user")


def test_flags_that_xla_has_dropped_cost_neither_the_process_nor_the_other_flags(tmp_path):
    code = """
import os, jax, jheston as jh
from jheston import configuration
configuration._COLLECTIVE_TIMEOUT = "xla_cpu_renamed_timeout"
configuration._XLA_FLAGS = {"xla_cpu_renamed_timeout": "9", "xla_backend_optimization_level": "1"}
jh.configure()
print(jax.numpy.ones(2).sum(), jax.device_count(), os.environ["XLA_FLAGS"])
"""
    environment = os.environ | {"XLA_FLAGS": "", "JHESTON_CACHE": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert output.split() == ["2.0", "1", "--xla_backend_optimization_level=1"]


def test_flags_are_tried_once_for_an_installation(tmp_path, monkeypatch):
    assert xla.known_flags([MADE_UP, REAL], tmp_path) == [REAL]
    monkeypatch.setattr(sys, "executable", str(tmp_path / "an application"))
    assert xla.known_flags([MADE_UP, REAL], tmp_path) == [REAL]
    assert xla.known_flags([REAL], tmp_path) == []
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("outdated", ["pass", "import a_module_that_has_moved"])
def test_a_probe_that_no_longer_reads_the_flags_gives_way_to_the_next(outdated, monkeypatch):
    monkeypatch.setattr(xla, "_PROBES", (outdated, xla._PROBES[0]))
    assert xla.known_flags([MADE_UP]) == []
    assert xla.known_flags([REAL]) == [REAL]


def test_the_public_probe_reads_the_flags_too():
    assert [xla._survives(xla._PROBES[-1], [flag]) for flag in (REAL, MADE_UP)] == [True, False]


def test_each_compiler_option_is_judged_on_its_own():
    options = (("xla_cpu_dropped_long_ago", False), ("xla_backend_optimization_level", 0))
    assert xla.known_options(options) == {"xla_backend_optimization_level": 0}
    assert xla.jitted(abs, options)(-2.0) == 2


def test_new_folders_are_closed_to_others_even_in_a_sticky_one(tmp_path):
    tmp_path.chmod(0o1777)
    (tmp_path / "link").symlink_to(tmp_path / "parent")
    folder = private_folder(tmp_path / "link" / "cache")
    assert folder == tmp_path.resolve() / "parent" / "cache"
    assert [stat.S_IMODE(each.stat().st_mode) for each in (folder, folder.parent)] == [0o700, 0o700]


@pytest.fixture
def cache(tmp_path):
    """A folder with a file in it, as the usual umask leaves them, reached through a link."""
    (tmp_path / "parent" / "cache").mkdir(parents=True)
    (tmp_path / "parent" / "cache" / "code").touch()
    (tmp_path / "link").symlink_to(tmp_path / "parent")
    for name, mode in (("parent", 0o755), ("parent/cache", 0o755), ("parent/cache/code", 0o644)):
        (tmp_path / name).chmod(mode)
    assert private_folder(tmp_path / "link" / "cache").is_dir()
    return tmp_path / "link" / "cache"


@pytest.mark.parametrize(
    ("name", "mode"),
    [("parent", 0o757), ("parent/cache", 0o757), ("parent/cache", 0o1777), ("parent/cache/code", 0o646)],
)
def test_a_place_that_anyone_can_write_to_is_refused(cache, tmp_path, name, mode):
    (tmp_path / name).chmod(mode)
    with pytest.raises(PermissionError, match=f"other users can write to .*{name}$"):
        private_folder(cache)


@as_root
@pytest.mark.parametrize("name", ["link", "parent", "parent/cache", "parent/cache/code"])
def test_what_belongs_to_another_user_is_refused(cache, tmp_path, name):
    os.lchown(tmp_path / name, 54321, -1)
    with pytest.raises(PermissionError, match=f"{name} belongs to another user"):
        private_folder(cache)


@as_root
def test_a_folder_that_a_shared_group_can_write_to_is_refused(cache):
    os.chown(cache, -1, 54321)
    cache.chmod(0o775)
    with pytest.raises(PermissionError, match="other users can write"):
        private_folder(cache)


def test_a_link_out_of_the_folder_is_refused(cache, tmp_path):
    (cache / "more code").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(PermissionError, match="is a link"):
        private_folder(cache)


def test_neither_cache_is_used_in_an_open_folder(tmp_path):
    before = jax.config.values["jax_persistent_cache_min_compile_time_secs"]
    try:
        configuration.configure(cache=tmp_path)
        assert code_cache.entry_for(()).parent == next(tmp_path.resolve().iterdir())
        tmp_path.chmod(0o777)
        with pytest.warns(UserWarning, match="will not be cached: other users can write"):
            configuration.configure(cache=tmp_path)
        assert code_cache.entry_for(()) is None and not jax.config.values["jax_compilation_cache_dir"]
    finally:
        jax.config.update("jax_compilation_cache_dir", None)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", before)
