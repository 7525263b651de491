"""A run that is long or fails: what it shows, how it stops, and what it loads."""

import io
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from networks import EXAMPLES, chain, law, unit

import netsim
from netsim._base import progress
from netsim._engine.chatter import muted

# A fast oscillation that never dies, which would take many minutes to follow.
ENDLESS = """
import signal, netsim
signal.signal(signal.SIGINT, signal.default_int_handler)
reactions = [{"stoichiometry": {"A": 1}, "rate": "C_B - 2"}, {"stoichiometry": {"B": 1}, "rate": "2 - C_A"}]
pot = {"type": "batch", "volume": 1, "initial": {"concentrations": {"A": 2, "B": 3}}}
model = netsim.load({"units": {"pot": pot}, "reactions": reactions})
model.transient([1])
print("ready", flush=True)
try:
    model.transient("0:1e7:20001")
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="a signal cannot be sent to one process")
def test_ctrl_c_stops_an_integration_quietly():
    with subprocess.Popen([sys.executable, "-c", ENDLESS], stdout=-1, stderr=-1, text=True) as process:
        assert process.stdout.readline() == "ready\n"
        threading.Timer(0.5, process.send_signal, [signal.SIGINT]).start()
        assert process.communicate() == ("stopped\n", "")


@pytest.mark.parametrize("fluid", [{}, {"phase": "gas"}], ids=["CVODES", "IDAS"])
def test_a_failure_names_the_unit_and_the_time_and_nothing_else_is_printed(fluid, capfd):
    """The rate constant has a pole at t = 0.75, and the gas or liquid has no end to what it forms."""
    reactions = law("1/(0.75 - t)^2", "-> B", **{"in": "u1"}) + law("C_B^2", "B -> 2 B", **{"in": "u1"})
    model = chain(unit("cstr"), unit("cstr"), reactions=reactions, fluid=fluid)
    with pytest.raises(
        netsim.SolveError, match=r"the balances of (u1|outlet) could not be followed past t = 0\.[67]"
    ):
        model.transient([2])
    assert capfd.readouterr() == ("", "")


def test_a_runaway_is_timed():
    """dB/dt = B^2 - B from 3 has its pole at log(3/2)."""
    model = chain(
        unit("cstr"), unit("cstr", initial={"concentrations": {"B": 3}}), reactions=law("C_B^2", "B -> 2 B")
    )
    with pytest.raises(
        netsim.SolveError, match=rf"of u1 could not be followed past t = {np.log(1.5):.4f}"[:-1]
    ):
        model.transient([5])


def test_other_threads_are_not_muted(capsys):
    stream = sys.stderr
    with muted() as heard:
        print("solver", file=sys.stderr)
        (other := threading.Thread(target=lambda: print("user", file=sys.stderr))).start()
        other.join()
    assert ("".join(heard), capsys.readouterr().err, sys.stderr) == ("solver\n", "user\n", stream)


def test_a_terminal_sees_the_progress(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    netsim.load(EXAMPLES / "storm_basin.yaml").transient()
    assert "transient:" in terminal.getvalue() and "%|" in terminal.getvalue()


def test_a_transient_says_that_it_ignores_a_tracers_decay():
    found = chain(unit("cstr"), tracer={"decay": 1}).transient([1])
    assert found["C_A"] == pytest.approx(-np.expm1(-1)) and "ignores 'tracer'" in found.warnings[0]


def test_tracer_work_does_not_load_the_engines_compiler():
    record = str(EXAMPLES / "synthetic_pulse.csv")
    work = "netsim.load('recycle_pfr').tracer(); netsim.analyze(data); netsim.compare(data, ['tanks'])"
    code = f"import sys, netsim; data = {record!r}; {work}; sys.exit('casadi' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
