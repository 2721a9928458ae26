import signal

from sim.planning.sizing.workers import workers


def test_a_worker_that_is_stopped_at_once_does_not_run_the_parents_handler(tmp_path):
    def handle(number, frame):
        (tmp_path / "handled").touch()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    before = signal.signal(signal.SIGTERM, handle)
    try:
        for _ in range(20):
            with workers():
                pass
    finally:
        signal.signal(signal.SIGTERM, before)
    assert not list(tmp_path.iterdir())
