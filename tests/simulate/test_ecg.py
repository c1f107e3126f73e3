import numpy as np
import pytest

from ecgspca import InputError
from ecgspca.simulate import Mode, Wave, simulate_ecg
from ecgspca.simulate.examples import EXAMPLES, simulated_example


def test_a_mode_changes_its_wave_by_the_scores():
    scene = {"fs": 5000, "noise_mv": 0, "beat": [Wave("R", 0, 10, 1), Wave("T", 300, 40, 0.3)]}
    ecg = simulate_ecg(50, modes=[Mode("T", 0.03)], **scene)
    at_t = ecg.recording.signal[np.rint((ecg.r_times_s + 0.3) * 5000).astype(int)]
    np.testing.assert_allclose(at_t, 0.3 + 0.03 * ecg.scores[:, 0], atol=1e-5)
    assert ecg.mode_curves([300, 340])[0] == pytest.approx([0.03, 0.03 * np.exp(-0.5)])


def test_rhythm_noise_and_wander_have_the_sizes_asked_for():
    ecg = simulate_ecg(2000, fs=100, rr_variation=0.05, modes=[Mode(rr_correlation=0.6)])
    intervals = np.diff(ecg.r_times_s)
    assert intervals.std() / intervals.mean() == pytest.approx(0.05, rel=0.1)
    assert np.corrcoef(intervals, ecg.scores[1:, 0])[0, 1] == pytest.approx(0.6, abs=0.05)
    for noise in ({"noise_mv": 0.1}, {"noise_mv": 0, "wander_mv": 0.1}):
        assert simulate_ecg(500, beat=[], **noise).recording.signal.std() == pytest.approx(
            0.1, rel=0.1
        )


def test_the_seed_decides_the_signal():
    first, again, other = (
        simulate_ecg(10, seed=seed).recording.signal[:2000] for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).all()


@pytest.mark.parametrize(
    "options",
    [{"n_beats": 1}, {"rr_s": [0.8, 0.9]}, {"fs": 0}, {"noise": [0.0]}, {"modes": [Mode("U")]}],
)
def test_impossible_options_are_refused(options):
    with pytest.raises(InputError):
        simulate_ecg(**options)


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_says_that_it_is_simulated(name):
    recording = simulated_example(name)
    assert "Simulated" in recording.credit
    assert recording.source == f"example:{name}"
