from itertools import product

import numpy as np

from heliolog.estimator.quality.ranking import GhiCandidate, rank_ghi_sensors

# From the best to the worst: present, valid, obscured and few samples.
GRADES = [
    [(True, True, False, False)],
    [(True, True, False, True)],
    [(True, True, True, False)],
    [(True, True, True, True)],
    [(True, False, obscured, few) for obscured in (False, True) for few in (False, True)],
    [(False, False, False, False)],
]


def test_the_best_grade_wins_and_preference_settles_a_tie():
    states = [(grade, state) for grade, alike in enumerate(GRADES) for state in alike]
    rows = list(product(states, repeat=3))
    candidates = [GhiCandidate(*np.array([row[sensor][1] for row in rows]).T) for sensor in range(3)]
    expected = []
    for row in rows:
        grades = [grade for grade, _ in row]
        expected.append(-1 if min(grades) == len(GRADES) - 1 else grades.index(min(grades)))
    assert rank_ghi_sensors(candidates).tolist() == expected
