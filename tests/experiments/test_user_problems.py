import pandas as pd

from niching.experiments import user_problems


def test_each_part_writes_ours_beside_its_rivals(tmp_path):
    problems = "oral-dose,F03,katsura-7,hansen"
    flags = ["--quick", "--jobs", "1", "--runs", "1", "--problems", problems]
    user_problems.main([*flags, "--out", str(tmp_path)])
    folder = tmp_path / "user_problems-quick"
    assert {path.stem for path in folder.glob("*.png")} == {"applications", "fits"}
    assert {"niching", "multistart", "shgo"} <= set(pd.read_csv(folder / "applications.csv"))
    for name in ("roots", "crowded", "constraints"):
        assert {"niching", "multistart"} <= set(pd.read_csv(folder / f"{name}.csv").solver)
    for name in ("roots", "hard_systems"):
        assert "hybr multistart" in set(pd.read_csv(folder / f"{name}.csv").solver)
