"""tegstream installs from a wheel, an sdist or git. Uncompiled, its results are the same."""

import os
import shutil
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
from conftest import COMMAND, ROOT, unavailable

from tegstream.study.synthetic import half_hours, household


def test_with_a_compiler_every_module_that_has_c_types_is_compiled():
    """A failed build falls back to Python, so nothing else would notice."""
    if not shutil.which("cc"):
        unavailable("there is no C compiler")
    declared = [path.relative_to(ROOT).with_suffix("") for path in ROOT.glob("tegstream/**/*.pxd")]
    files = [import_module(".".join(path.parts)).__file__ for path in declared]
    assert files
    assert [Path(file).name for file in files if file.endswith(".py")] == ["prefetch.py"]


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    options = f"OPTIONS=--no-isolation --outdir {folder}"  # isolation would need an index
    tools = f"BIN={Path(sys.executable).parent}"
    subprocess.run(
        ["make", "dist", "--old-file=.venv/has-dev", tools, options], cwd=ROOT, check=True
    )
    return folder


@pytest.mark.system
@pytest.mark.parametrize("kind", ["whl", "tar.gz", "git"])
def test_it_installs_compiled_and_runs_outside_the_checkout(kind, request, tmp_path):
    if kind != "git":
        (source,) = request.getfixturevalue("dist").glob(f"*.{kind}")
    elif (ROOT / ".git").exists():
        source = f"git+{ROOT.as_uri()}"
    else:
        unavailable("this is no clone")
    site = tmp_path / "site"

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
    ]
    run(*pip, "--no-cache-dir", "--target", site, source)
    where = run(sys.executable, "-c", "import tegstream.series.stages.gate as m; print(m.__file__)")
    assert where.startswith(str(site)) and where.endswith(".so\n")
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert version in run(site / "bin" / "tegstream", "--version")
    assert run(site / "bin" / "tegstream", "demo").count('"anomalous"') == 4
    assert "Visit now" in (tmp_path / "tegstream-demo.html").read_text()


@pytest.fixture(scope="module")
def uncompiled(tmp_path_factory):
    """The folder of a wheel that was built where the compiler is absent."""
    folder = tmp_path_factory.mktemp("uncompiled")
    clone = folder / "clone"
    built = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "tegstream", clone / "tegstream", ignore=built)
    for name in ("pyproject.toml", "hatch_build.py", "README.md"):
        shutil.copy(ROOT / name, clone)
    pip = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--no-index"]
    environment = os.environ | {"CC": str(folder / "absent")}
    subprocess.run([*pip, "--no-cache-dir", clone], cwd=folder, env=environment, check=True)
    (wheel,) = folder.glob("*.whl")
    assert wheel.name.endswith("-none-any.whl")
    with ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def troubled_fleet():
    """A home that is halved, one that sticks, one with gaps, and one that exports at noon."""
    homes = np.array([household(36, seed) for seed in range(4)])
    slots = np.arange(homes.shape[1])
    homes[0, 26 * 336 :] /= 2
    homes[1, 28 * 336 : 29 * 336] = 0.4
    homes[2, slots % 701 < 40] = np.nan
    homes[3, abs(slots % 48 - 24) < 6] -= 0.8
    times = pd.Index(half_hours(len(slots)).astype("datetime64[s]"), name="time")
    wide = pd.DataFrame(homes.T.round(3), times, pd.Index(list("abcd"), name="meter"))
    return wide.stack().rename("kwh").reset_index()


@pytest.mark.system
@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_uncompiled_it_gives_the_same_models_verdicts_and_cases(method, uncompiled, tmp_path):
    fleet = troubled_fleet()
    split = 4 * 24 * 336
    fleet[:split].to_csv(tmp_path / "past.csv", index=False)
    fleet[split:].to_csv(tmp_path / "feed.csv", index=False)
    (tmp_path / "home").write_text("No folder can be made under a file, even by root.")

    def results(name, **variables):
        environment = {"HOME": str(tmp_path / "home"), **variables}

        def run(*command):
            return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

        run(*COMMAND, "train", "past.csv", "--meter", "meter", "--method", method, "-o", name)
        verdicts = run(*COMMAND, "watch", "feed.csv", "--no-follow", "-m", name, "--events", "-")
        where = run(
            sys.executable, "-c", "import tegstream.series.stages.gate as m; print(m.__file__)"
        )
        return where, (tmp_path / name).read_text(), verdicts

    where, *plain = results("plain.json", PYTHONPATH=str(uncompiled))
    _, *compiled = results("compiled.json")
    assert where.startswith(str(uncompiled))
    assert plain == compiled
    assert all(word in plain[1] for word in ('"anomalous"', '"stuck"', '"change"'))


@pytest.mark.system
def test_uncompiled_it_says_why_a_large_file_is_slow(uncompiled, tmp_path):
    def notices(n_rows, **environment):
        (tmp_path / "kwh.csv").write_text("kwh\n" + "0.1\n0.4\n0.3\n0.2\n" * (n_rows // 4))
        command = [*COMMAND, "train", "kwh.csv", "-o", "model.json"]
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert result.returncode == 0
        return result.stderr.decode()

    assert "C compiler" in notices(500_000, PYTHONPATH=str(uncompiled))
    assert "C compiler" not in notices(5000, PYTHONPATH=str(uncompiled))
    assert "C compiler" not in notices(500_000)


@pytest.mark.system
def test_uncompiled_it_gives_the_same_reading_scores(uncompiled, tmp_path):
    troubled_fleet().query("meter == 'c'")[:3000].to_csv(tmp_path / "home.csv", index=False)
    code = """if True:
        import pandas, tegstream
        home = pandas.read_csv("home.csv", parse_dates=["time"])
        print(tegstream.score(home.kwh, home.time).to_csv(), tegstream.score(home.kwh).to_csv())
    """
    command = [sys.executable, "-c", code]
    plain = subprocess.check_output(command, cwd=tmp_path, env={"PYTHONPATH": str(uncompiled)})
    assert plain == subprocess.check_output(command, cwd=tmp_path, env={})
    assert b"True" in plain
