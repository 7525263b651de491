"""netsim among other threads, settings, consoles and failing processes."""

import errno
import gc
import io
import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib.style
import numpy as np
import pytest
import threadpoolctl
from matplotlib.image import imread
from networks import TANK, as_csv, chain, gamma, law, loop, unit

import netsim
from netsim._cli import streams
from netsim._inference import workers
from netsim._report import markup
from netsim._report.document import Table

TIME = np.linspace(0, 40, 81)
RECORD = as_csv("t,C", TIME, gamma(3, 10).pdf(TIME))
on_posix = pytest.mark.skipif(os.name != "posix", reason="it needs signals or /dev/full")


def shared_state():
    blas = [library["num_threads"] for library in threadpoolctl.threadpool_info()]
    return list(warnings.filters), gc.isenabled(), gc.get_threshold(), dict(matplotlib.rcParams.copy()), blas


def test_threads_get_the_same_answers_and_change_nothing_that_they_share():
    run = netsim.Run(TIME, gamma(3, 10).pdf(TIME))
    calls = [
        lambda: chain(unit("pfr"), reactions=law("0.8125*C_A^0")).steady()["C_A"],
        lambda: chain(unit("pfr"), extra=loop(2, "u0"), reactions=law("1e9*C_A^2")).steady()["C_A"],
        lambda: chain(unit("pfr"), unit("cstr"), reactions=law("C_A^2")).transient([3])["C_A"][0],
        lambda: netsim.fit("cstr", run).sse,
        lambda: str(netsim.load("bypass_dead").derive()["F"]),
        lambda: netsim.load("tanks").tracer()._repr_html_(),
    ]
    expected, before, seen = [call() for call in calls], shared_state(), []
    with ThreadPoolExecutor(4) as pool:
        futures = [pool.submit(call) for call in calls * 3]
        while not futures[-1].done():
            seen.append(shared_state()[:4] == before[:4])
            time.sleep(0.05)
    assert [future.result() for future in futures] == expected * 3 and expected[0] == pytest.approx(0.1875)
    assert all(seen) and shared_state() == before


@pytest.mark.parametrize("action", ["error", "ignore", "always"])
def test_a_failed_integration_is_known_whatever_the_warning_filter(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter(action)
        with pytest.raises(netsim.SolveError):
            chain(unit("pfr", 2), reactions=law("C_A^2", "A -> 2 A")).steady()
    assert not caught


def test_a_users_style_and_backend_leave_pictures_readable(write):
    results = netsim.load("bypass_dead").draw(), netsim.load("tanks").tracer()
    for result in results:
        result.save("plain.png")
        with matplotlib.style.context("dark_background"):
            result.save("dark.png")
        assert abs(imread("plain.png") - imread("dark.png")).max() < 0.01
    script = "import netsim; netsim.load('cstr').draw().save('x.png')"
    environment = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_a_letter_that_no_font_has_is_mentioned_and_stays_in_svg(write, command):
    rare = "\U00030000"
    _, _, err = command("draw", write("net.yaml", TANK.replace("alert", rare)), "-o", "x.png", "-o", "x.svg")
    assert f"No installed font has '{rare}'" in err and rare in Path("x.svg").read_text("utf-8")


def test_a_killed_worker_is_an_error_and_the_pool_has_a_size_that_windows_takes(monkeypatch):
    monkeypatch.setattr(workers, "MOST_JOBS", 2)
    with workers.Workers(500, None, "") as pool:
        with pytest.raises(netsim.SolveError, match="a worker process was killed"):
            list(pool.map(lambda _: os._exit(1), range(3)))
        assert len(set(pool.map(lambda _: os.getpid(), range(20)))) <= 2


@on_posix
def test_ctrl_c_while_workers_start_ends_quietly():
    script = """if True:
        import os, signal, time
        from netsim._inference.workers import Workers
        calls = []
        def interrupt(done, total):
            calls.append(done)
            if len(calls) == 2:
                os.killpg(0, signal.SIGINT)
        try:
            list(Workers(2, None, "", interrupt).map(time.sleep, [60] * 4))
        except KeyboardInterrupt:
            print("stopped")
    """
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, start_new_session=True, timeout=50
    )
    assert (done.stdout, done.stderr) == (b"stopped\n", b"")


def test_a_cluster_with_no_workers_or_no_scheduler_is_an_error(write):
    from distributed import LocalCluster

    settings = {"host": "127.0.0.1", "processes": False, "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=0, **settings) as cluster:
        address, record = cluster.scheduler_address, write("a.csv", RECORD)
        with pytest.raises(netsim.SolveError, match="has no workers"):
            netsim.discover(record, scheduler=address, time_budget=0.5)
        calls = []
        with pytest.raises(netsim.SolveError, match="connection to the cluster was lost"):
            netsim.compare(
                record,
                ["cstr"],
                scheduler=address,
                progress=lambda *_: calls.append(1) or (len(calls) == 2 and cluster.close()),
            )


@on_posix
@pytest.mark.parametrize(
    ("redirect", "status", "says"), [("> /dev/full", 1, "No space left"), (">&-", 0, "")]
)
def test_an_output_that_is_full_or_closed_gives_no_traceback(redirect, status, says):
    done = subprocess.run(
        f"'{sys.executable}' -m netsim schema {redirect}", shell=True, capture_output=True, text=True
    )
    assert done.returncode == status and says in done.stderr and len(done.stderr.splitlines()) == status


def test_a_console_without_greek_gets_the_letters_names(monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(netsim.load("bypass_dead").derive(), flush=True)
    assert b"Q_shortcut = beta*v0" in console.buffer.getvalue()


def test_the_ways_of_windows(write, command, monkeypatch):
    write("run1.csv", RECORD), write("run2.csv", RECORD), write("old.json", "old")
    assert command("fit", "cstr", "run*.csv", "--json")[1]["points"] == 2 * len(TIME)
    assert "fits run1.csv, run2.csv" in command("analyze", "run?.csv")[2]
    with monkeypatch.context() as patch:
        patch.setattr(os, "access", lambda *_: False)
        assert "read-only" in command("check", "cstr", "-o", "old.json")[2]
    assert sorted(os.listdir()) == ["old.json", "run1.csv", "run2.csv"]
    for name in ("PYTHONIOENCODING", "PYTHONUTF8"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(streams, "_console_code_page", lambda: 437)
    assert command("derive", "bypass_dead")[1].isascii()

    def closed(*_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(streams, "_write", closed)
    assert command("models") == (0, "", "")


def test_text_keeps_its_meaning_in_each_format(write, command):
    spec = (
        TANK.replace("rate: k*", "rate: k0*k_0*")
        .replace("  k: ", "  k0: 2\n  k_0: ")
        .replace("A -> B", "A <=> B")
    )
    derived = netsim.load(write("net.yaml", spec.replace("$5", "1½ m²"))).derive()
    assert "ensuremath" not in derived.to_markdown() and "k₀·k_0" in str(derived)
    assert r"1\,1/2 m\textsuperscript{2}" in derived.to_latex() and r"\mathrm{k\_0}" in derived.to_latex()
    assert "$5 &amp; 10%" in netsim.load(write("net.yaml", TANK)).draw().dot
    assert markup.comma_separated(Table(["a;=1+1", "b"], [])) == '"a;\'=1+1","b"\r\n'
    write("long.yaml", chain(*[unit("cstr")] * 501).to_yaml())
    assert "Mermaid draws up to 500 edges" in command("draw", "long.yaml", "-o", "long.mmd")[2]
