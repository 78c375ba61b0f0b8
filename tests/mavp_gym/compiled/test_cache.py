"""The kernel cache, and its notices."""

import grp
import io
import os
import pwd
import stat
import subprocess
import sys
import tempfile
import threading

import casadi as ca
import numba
import numpy as np
import pytest
from numba.core import config, event

from mavp_gym.compiled import cache, notices
from mavp_gym.compiled.fingerprints import fingerprint
from mavp_gym.compiled.jit import inline, jit
from mavp_gym.compiled.translate import translate

SCALE = 2


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MAVP_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(notices, "_printed", set())
    monkeypatch.setattr(notices, "NOTICE_DELAY", 600)
    return tmp_path / "cache"


def run(power=2, offset=0):
    """A kernel's result at 3, and whether it was compiled, as in a process that has not yet loaded it."""
    x = ca.SX.sym("x")
    equation = translate("equation", [x], result=x**power)

    @jit
    def helper(value):
        return equation(value) + offset

    def kernel(values):
        return helper(values[0])

    with pytest.MonkeyPatch.context() as patch, event.install_recorder("numba:compile") as compiles:
        patch.setattr(cache, "_loaded", {})
        return cache.load_kernel("a test kernel", kernel, np.zeros(1))(np.array([3.0])), bool(compiles.buffer)


def test_the_cache_follows_edits_and_heals(folder):
    assert [run(), run()] == [(9, True), (9, False)]
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:100])
    assert [run(), run()] == [(9, True), (9, False)]
    assert [run(power=3), run(offset=1)] == [(27, True), (10, True)]


def test_a_fingerprint_follows_how_a_called_function_is_compiled():
    def double(x):
        return 2 * x

    def caller_of(called):
        return lambda x: called(x)

    forms = [jit, inline, numba.njit, numba.njit(fastmath=True)]
    prints = [fingerprint(caller_of(form(double))) for form in [*forms, jit]]
    assert len(set(prints)) == len(forms)


def test_a_fingerprint_follows_a_constant_that_only_a_comprehension_reads(monkeypatch):
    def scaled(values):
        return [SCALE * value for value in values]

    before = fingerprint(scaled)
    monkeypatch.setitem(globals(), "SCALE", 3)
    assert fingerprint(scaled) != before


@pytest.mark.parametrize("umask", [0o022, 0o007, 0o000])
def test_the_umask_decides_who_reads_and_only_the_owner_writes(folder, umask):
    before = os.umask(umask)
    try:
        run()
    finally:
        os.umask(before)
    modes = [stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.iterdir())]
    assert modes == [0o755 & ~umask, 0o644 & ~umask]
    assert run() == (9, False)


def set_group_members(monkeypatch, *others):
    """Every file's group is named after this user, and has these other members."""
    user = pwd.struct_passwd(("me", "", os.geteuid(), os.getegid(), "", "/", ""))
    monkeypatch.setattr(pwd, "getpwnam", lambda name: user)
    monkeypatch.setattr(grp, "getgrgid", lambda number: grp.struct_group(("me", "", number, list(others))))


@pytest.mark.parametrize(
    ("place", "mode"),
    [("folder", 0o777), ("folder", 0o1777), ("folder", 0o775), ("above", 0o777), ("above", 0o775)],
)
def test_a_cache_that_others_can_write_gives_way_to_a_private_one(tmp_path, monkeypatch, capsys, place, mode):
    set_group_members(monkeypatch, "colleague")
    shared = tmp_path / "above/folder"
    monkeypatch.setenv("MAVP_CACHE_DIR", str(shared))
    run()
    exposed = shared if place == "folder" else shared.parent
    exposed.chmod(mode)
    assert [run(), run()] == [(9, True), (9, False)]
    assert capsys.readouterr().err.count(f"can write to {exposed}.") == 1
    assert len(list((tmp_path / "home/mavp-gym").iterdir())) == 1


def test_with_an_exposed_home_cache_kernels_are_still_compiled_only_once(tmp_path, monkeypatch):
    monkeypatch.delenv("MAVP_CACHE_DIR")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    run()
    (tmp_path / "home").chmod(0o777)
    assert [run(), run()] == [(9, True), (9, False)]


def test_an_entry_that_others_can_write_is_replaced(folder):
    run()
    next(folder.iterdir()).chmod(0o666)
    assert [run(), run()] == [(9, True), (9, False)]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
@pytest.mark.parametrize("place", ["entry", "folder"])
def test_what_another_user_owns_is_not_loaded(folder, place):
    run()
    os.chown(next(folder.iterdir()) if place == "entry" else folder, 54321, -1)
    assert [run(), run()] == [(9, True), (9, False)]


@pytest.mark.parametrize("setup", ["private group", "closed home", "sticky parent"])
def test_everyday_permissions_keep_the_cache_and_say_nothing(tmp_path, folder, monkeypatch, capsys, setup):
    run()
    if setup == "sticky parent":
        tmp_path.chmod(0o1777)
    else:  # as an earlier release left it, with a umask of 002
        folder.chmod(0o775)
        next(folder.iterdir()).chmod(0o664)
        set_group_members(monkeypatch)
    if setup == "closed home":
        set_group_members(monkeypatch, "colleague")
        monkeypatch.setenv("HOME", str(tmp_path))
        tmp_path.chmod(0o700)
    assert run() == (9, False) and not capsys.readouterr().err


def test_a_hit_writes_nothing_so_a_read_only_cache_serves(folder, capsys):
    run()
    os.utime(folder, (1, 1))  # root could write whatever the mode, and this would show it
    folder.chmod(0o555)
    assert run() == (9, False)
    assert folder.stat().st_mtime == 1 and not capsys.readouterr().err
    folder.chmod(0o755)


def test_a_cache_that_cannot_be_written_works_and_says_so_once(folder, capsys):
    folder.touch()
    assert [run(), run()] == [(9, True), (9, True)]
    assert capsys.readouterr().err.count("Set MAVP_CACHE_DIR") == 1


def test_numbas_folder_takes_new_entries_and_the_usual_one_is_still_read(tmp_path, monkeypatch):
    monkeypatch.delenv("MAVP_CACHE_DIR")
    monkeypatch.setattr(config, "CACHE_DIR", "")
    run()
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "numba"))
    assert [run(), run(power=3), run(power=3)] == [(9, False), (27, True), (27, False)]
    assert [len(list((tmp_path / name / "mavp-gym").iterdir())) for name in ("home", "numba")] == [1, 1]


@pytest.mark.slow
def test_workers_that_start_together_compile_once_and_each_processor_has_its_entry(folder):
    program = """
import multiprocessing
from tests.mavp_gym.compiled.test_cache import run
context = multiprocessing.get_context("fork")
together = context.Barrier(3)
def work(_):
    together.wait()
    return run()
with context.Pool(3) as pool:
    print(sorted(pool.map(work, range(3), 1)))
"""
    run()
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "-avx512f"}
    done = subprocess.run([sys.executable, "-c", program], env=generic, capture_output=True, text=True)
    assert done.stdout.strip() == "[(9.0, False), (9.0, False), (9.0, True)]", done.stderr
    assert len(list(folder.iterdir())) == 2 and run() == (9, False)


@pytest.mark.slow
def test_a_simulator_has_the_same_key_in_every_process():
    program = """
from mavp_gym.compiled.fingerprints import fingerprint
from mavp_gym.extend import Navigation
from mavp_gym.sim.phases import build_phases
print([fingerprint(phase) for phase in vars(build_phases(Navigation(), Navigation().estimator())).values()])
"""
    first, second = (subprocess.check_output([sys.executable, "-c", program]) for _ in range(2))
    assert first == second


class Screen(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty = lambda: terminal
        self.written = threading.Event()

    def flush(self):
        self.written.set()


@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_long_wait_is_announced(monkeypatch, folder, terminal):
    screen = Screen(terminal)
    monkeypatch.setenv("TERM", "xterm")
    for name in ("stderr", "__stderr__"):
        monkeypatch.setattr(sys, name, screen)
    run()
    assert not screen.getvalue()
    monkeypatch.setattr(notices, "NOTICE_DELAY", 0)
    with notices.announce_compiling("a test kernel", folder):
        screen.written.wait()
    run(power=3)
    text = screen.getvalue()
    if terminal:  # a spinner, which leaves nothing behind
        assert "- mavp-gym: compiling a test kernel" in text and text.endswith("\x1b[2K")
    else:
        assert text.count("mavp-gym: compiling a test kernel") == 1
