import numpy as np
import pytest

from graphseg import GraphsegWarning
from graphseg.io.fits import CheckpointFolder
from tests.estimators.mcmc.toy_sampler import Autoregression, fit_toy


class Counted(CheckpointFolder):
    """Counts rounds, and stands for a process that is killed after some of them."""

    def __init__(self, path, dies_at=None):
        super().__init__(path, interval=0 if dies_at else 999)
        self.rounds, self.dies_at = 0, dies_at

    def offer(self, *arguments):
        super().offer(*arguments)
        self.rounds += 1
        if self.rounds == self.dies_at:
            raise SystemExit


def two_runs(checkpoints, memory=0.6):
    samplers = Autoregression(0.3), Autoregression(memory)
    return [fit_toy(s, rng=1, checkpoints=checkpoints).posterior["effect"] for s in samplers]


@pytest.fixture
def killed(tmp_path):
    with pytest.raises(SystemExit):
        two_runs(Counted(tmp_path / "snapshots", dies_at=14))
    return tmp_path / "snapshots"


@pytest.mark.filterwarnings("error")
def test_a_killed_fit_resumes_with_the_same_draws(killed, tmp_path):
    resumed, unbroken = Counted(killed), Counted(tmp_path / "other")
    for ours, expected in zip(two_runs(resumed), two_runs(unbroken), strict=True):
        np.testing.assert_array_equal(ours, expected)
    assert resumed.rounds == unbroken.rounds - 14


def test_changed_inputs_are_noticed(killed):
    with pytest.warns(GraphsegWarning, match="other inputs or options"):
        changed = two_runs(Counted(killed), memory=0.5)
    np.testing.assert_array_equal(changed[1], two_runs(None, memory=0.5)[1])


def test_a_damaged_snapshot_is_passed_over(killed):
    for file in killed.glob("*.zip"):
        content = file.read_bytes()
        file.write_bytes(content[:-3000] + bytes(500) + content[-2500:])
    with pytest.warns(GraphsegWarning, match="damaged"):
        np.testing.assert_array_equal(two_runs(Counted(killed))[1], two_runs(None)[1])


def test_clearing_spares_other_files(killed):
    (killed / "mine.zip").write_text("mine")
    CheckpointFolder(killed).clear()
    assert [file.name for file in killed.iterdir()] == ["mine.zip"]


def test_a_fit_outlives_a_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(GraphsegWarning, match="cannot be resumed"):
        fit = fit_toy(rng=1, checkpoints=CheckpointFolder(tmp_path / "file" / "in", interval=0))
    assert fit.converged
