"""Programs written for a release keep working, and what they stored still opens."""

import json
import pickle
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fastevo

HERE = Path(__file__).parent
interface = runpy.run_path(str(HERE / "interface.py"))


@pytest.fixture(params=sorted(HERE.glob("*/names.json")), ids=lambda path: path.parent.name)
def release(request):
    return request.param.parent


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text())


def within(old, new):
    """Whether `new` holds all that `old` does. It may have gained attributes."""
    if isinstance(old, dict):
        return all(key in new and within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    if isinstance(old, float):  # a problem's value, whose last bit depends on the build
        return new == pytest.approx(old, rel=1e-14)
    return old == new


def test_no_name_or_parameter_has_gone_or_moved(release):
    now = interface["names"]()
    for name, before in stored(release, "names").items():
        assert name in now
        if name == "fastevo.Stop":  # an enum's signature is Python's, and varies with its version
            continue
        for parameter, (place, _) in before.items():
            assert parameter in now[name], name
            assert place in (None, now[name][parameter][0]), (name, parameter)
        required = {key for key, (_, needed) in now[name].items() if needed}
        assert required <= {key for key, (_, needed) in before.items() if needed}, name


def test_no_flag_or_choice_has_gone(release):
    now = interface["flags"]()
    for flag, choices in stored(release, "flags").items():
        assert flag in now
        assert set(choices) <= set(now[flag]), flag


def test_pickles_open_whole(release):
    objects = pickle.loads((release / "objects.pickle").read_bytes())
    for name, before in stored(release, "objects").items():
        assert within(before, interface["facts"](objects[name])), name
        assert repr(objects[name])
        for field in getattr(objects[name], "__dataclass_fields__", ()):
            assert field.startswith("_") or hasattr(objects[name], field)


def test_pickles_open_before_fastevo_is_imported(release):
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    done = subprocess.run(
        [sys.executable, "-c", code, release / "objects.pickle"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_pickled_settings_run(release):
    for name, settings in pickle.loads((release / "objects.pickle").read_bytes()).items():
        if name.endswith(("settings", "paper")):
            result = fastevo.minimize(lambda x: x @ x, [(-1, 2)] * 2, settings, max_evals=60, rng=1)
            assert result.method == name.split()[0]


def test_a_pickled_sampler_goes_on(release):
    import optuna

    study = optuna.create_study(sampler=pickle.loads((release / "sampler.pickle").read_bytes()))
    study.optimize(lambda trial: trial.suggest_float("x", -1, 1) ** 2, n_trials=20)
    assert study.best_value < 1e-3


def test_a_pickled_optimizer_points_to_checkpoints(release):
    with pytest.raises(pickle.UnpicklingError, match="checkpoint"):
        pickle.loads((release / "optimizer.pickle").read_bytes()).ask()


def test_a_campaign_resumes_though_defaults_have_changed(release, tmp_path):
    path = shutil.copy(release / "campaign.csv", tmp_path)
    kinds = fastevo.ImmuneMemetic, fastevo.IRCGA, fastevo.MGEPFC, fastevo.NicheGA
    options = {"problems": "sphere", "dims": [2], "seeds": 2, "max_evals": 60, "output": path}
    assert len(fastevo.benchmark.run(["immune", *(k.paper() for k in kinds)], **options)) == 10
    with pytest.raises(fastevo.benchmark.TableError, match="clones"):
        fastevo.benchmark.run({"immune": fastevo.ImmuneMemetic(clones=5)}, **options)


@pytest.mark.filterwarnings("ignore:the run no longer asks")
def test_a_checkpoint_of_a_papers_settings_resumes(release, tmp_path):
    path, settings = shutil.copy(release / "paper.sqlite", tmp_path), fastevo.IRCGA.paper()
    result = fastevo.minimize(
        lambda x: x @ x, [(-1, 2)] * 2, settings, max_evals=200, checkpoint=path
    )
    assert result.nfev == len(fastevo.read_checkpoint(path).x) == 200
