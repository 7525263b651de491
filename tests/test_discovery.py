import numpy as np
import pytest
from networks import gamma, noisy

import netsim
from netsim._discovery import search
from netsim._discovery.parts import bypass, key, parallel, recycle, series, tidy, unit

TIMES = np.linspace(0, 50, 120)
SIMPLE = netsim.Run(TIMES, noisy(gamma(3, 10).pdf(TIMES), 0.01), baseline=0)


def summary(found):
    return [(fit.name, fit.sse) for fit in found.models]


def test_a_simple_vessel_gets_the_simple_model_for_any_number_of_jobs():
    found = netsim.discover(SIMPLE, max_units=2, seed=3, jobs=1)
    assert found.models[0].name == "tanks"
    assert summary(netsim.discover(SIMPLE, max_units=2, seed=3, jobs=2)) == summary(found)


def test_a_delay_before_a_loop(tmp_path):
    clean = sum(0.5**j * gamma(20 * j, 6 * j).pdf(TIMES - 4) for j in range(1, 20))
    run = netsim.Run(TIMES, noisy(clean, 0.01), baseline=0)
    found = netsim.discover(run, max_units=2, k=0.1, jobs=1)
    best = found.models[0]
    assert best.sse <= 1.05 * ((run.signal - clean) ** 2).sum()
    assert len(best.parameters) <= 5
    assert [item.predictions["X_A"] for item in found.orderings] == pytest.approx(
        [1 - np.exp(-0.4) / (2 * 1.03**20 - 1)] * 2, rel=0.01
    )
    found.save(tmp_path / "best.yaml")
    assert netsim.fit(tmp_path / "best.yaml", run).sse == pytest.approx(best.sse, rel=1e-6)


def test_equal_curves_share_a_key():
    tube, tank, cascade = (unit(kind, 1) for kind in ("pfr", "cstr", "tanks"))
    pairs = [
        (series(tube, tank, tube), series(tank, tube)),
        (recycle(1, tank), tank),
        (recycle(1, bypass(0.1, cascade)), bypass(0.1, recycle(1, cascade))),
        (bypass(0.1, parallel(0.5, tank, cascade)), parallel(0.5, cascade, bypass(0.1, tank))),
        (recycle(1, series(tube, cascade), tube), series(tube, recycle(1, cascade, tube))),
    ]
    assert [key(tidy(one)) for one, _ in pairs] == [key(tidy(other)) for _, other in pairs]
    assert len({key(tidy(one)) for one, _ in pairs}) == len(pairs)


def test_a_budget_or_an_interrupt_gives_the_best_so_far(monkeypatch):
    assert "time budget" in netsim.discover(SIMPLE, time_budget=1e-9, jobs=1).warnings[0]
    attempt, calls = search.attempt, iter(range(2))

    def interrupted(job):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return attempt(job)

    monkeypatch.setattr(search, "attempt", interrupted)
    found = netsim.discover(SIMPLE, jobs=1)
    assert (found.tried, found.models[0].name) == (2, "tanks")
    assert "interrupted" in found.warnings[0]


def test_on_a_dask_cluster():
    from distributed import LocalCluster

    with LocalCluster(
        host="127.0.0.1",
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        dashboard_address=None,
    ) as cluster:
        compared = netsim.compare(SIMPLE, ["cstr", "tanks"], scheduler=cluster.scheduler_address)
        found = netsim.discover(SIMPLE, max_units=1, scheduler=cluster.scheduler_address)
    assert summary(compared) == summary(netsim.compare(SIMPLE, ["cstr", "tanks"]))
    assert found.models[0].name == "tanks"
