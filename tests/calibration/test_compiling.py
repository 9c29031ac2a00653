import jax
import numpy as np

from jheston.calibration import compiling


def test_a_stored_executable_needs_no_tracing_and_a_damaged_one_is_remade(tmp_path, monkeypatch):
    stored, traces = tmp_path / "executable", []
    monkeypatch.setattr(compiling, "_cache_file", lambda *_: stored)

    def as_in_a_new_process():
        def double(x):
            traces.append(x)
            return 2 * jax.numpy.sin(x)

        ready = compiling.executable(double, compiling.QUICK, np.ones(3)).result()
        np.testing.assert_allclose(ready(np.ones(3)), 2 * np.sin(1))
        return len(traces)

    assert [as_in_a_new_process(), as_in_a_new_process()] == [1, 1]
    stored.write_bytes(stored.read_bytes()[:-5])
    assert [as_in_a_new_process(), as_in_a_new_process()] == [2, 2]
