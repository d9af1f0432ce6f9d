import functools
import time

import pytest

from flows._core import runner


@pytest.mark.slow
def test_an_interrupt_quietly_ends_the_workers_while_jobs_are_still_waiting(caplog, capfd):
    jobs = [functools.partial(time.sleep, each) for each in (0, *[30] * 20)]
    workers = runner._LocalWorkers([])
    results = runner.run_jobs(jobs, workers)
    next(results)
    time.sleep(1)  # until the workers' queue is full again
    processes = list(workers.pool._processes.values())
    with pytest.raises(KeyboardInterrupt), workers:
        results.throw(KeyboardInterrupt)
    assert processes
    assert not any(process.is_alive() for process in processes)
    assert not caplog.text + capfd.readouterr().err
