import pickle

from edge_rul import Estimator, load
from tests.support import GOLDEN


def test_a_trained_model_that_has_answered_still_pickles():
    estimator = Estimator(load(GOLDEN / "bundle-2/fleet.rul"))
    estimator.update(1, 2.0)
    assert pickle.loads(pickle.dumps(estimator)).update(2, 1.99) == estimator.update(2, 1.99)
