from helpers import write

import comppop


def test_the_experiment_ranks_methods_above_chance(town, tmp_path):
    spec = """
    level = "persons"
    attributes = { age = "age // 30", work = "employment", tenure = "household.tenure" }
    tables = ["age", "work", "tenure"]
    samples = [0.3]
    runs = 1
    """
    scores = comppop.experiment(town, write(tmp_path, e_toml=spec) / "e.toml").set_index("method")["freeman_tukey"]
    assert scores[["optimisation", "ipf", "reconstruction"]].max() < scores["sample-free"] < scores["random"]
