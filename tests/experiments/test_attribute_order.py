import numpy as np
import pandas as pd
from helpers import write

import comppop


def test_the_suggested_order_follows_the_dependence(tmp_path):
    rng = np.random.default_rng(0)
    age = rng.integers(4, size=3000)
    frame = pd.DataFrame({"noise": rng.integers(3, size=3000), "retired": age == 3, "age": age, "pupil": age == 0})
    order = comppop.suggest_order(write(tmp_path, s_csv=frame) / "s.csv", list(frame))
    assert (order["attribute"][0], order["attribute"][3]) == ("age", "noise")
    assert list(order["given"][1:3]) == [["age"], ["age"]]
