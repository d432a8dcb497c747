import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SIR, generated, model, python, refused, write

import epispec

HAZARDS = ["S", "Sa", "E", "I", "N", "gamma", "lambda", "inf", "nan", "np", "theta", "β", "x", "p", "k", "out", "count"]
HAZARDS += ["range", "where", "exp", "pi", "y_", "y", "None", "µ", "μ", "if", "_rates"]


def test_hazardous_names_are_the_models_own():
    weights = {name: 1.0 + at for at, name in enumerate(HAZARDS[2:])}
    spec = f"""
        compartments: {{S: 3, Sa: 5}}
        parameters: {weights}
        transitions:
          flow: {{from: S, to: Sa, rate: S * Sa * ({" + ".join(f"{n}^2" for n in weights)})}}
    """
    total = sum(weight**2 for weight in weights.values())
    module, scale = generated(write("model.yaml", spec)), weights["N"]
    assert module.density_rates(0, [3 / scale, 5 / scale], [*weights.values()]) == pytest.approx([15 * total / scale])
    compiled = epispec.simulate("model.yaml", method="ode", times=[1e-5]).counts[0, 0, 0]
    assert compiled == pytest.approx(8 / (1 + 5 / 3 * np.exp(8 * total * 1e-5)))


def test_text_stays_text():
    module = generated(
        write("model.yaml", SIR + 'name: "a\\nraise SystemExit"\ndescription: |\n  """\n  {{ 7 * 7 }}\n')
    )
    assert (module.NAME, module.DESCRIPTION) == ("a\nraise SystemExit", '"""\n{{ 7 * 7 }}')


def test_transitions_add_and_their_order_does_not_matter():
    *head, infection, removal = SIR.strip().split("\n")
    halves = [infection.replace("infection", name).replace("beta", "beta / 2") for name in ("one", "two")]
    reordered = generated(write("other.yaml", "\n".join([*head, removal, *halves])))
    arguments = (0, [0.5, 0.2, 0.3], [0.5, 0.25])
    for function in ("drift", "diffusion", "drift_jacobian"):
        expected = getattr(generated(write("model.yaml", SIR)), function)(*arguments)
        np.testing.assert_allclose(getattr(reordered, function)(*arguments), expected)


def test_the_module_stands_alone_and_goes_into_scipy():
    epispec.compile(write("model.yaml", SIR), "sir_model.py")
    os.remove("model.yaml")
    loaded = "import sys, sir_model; print(sorted({'sympy', 'jinja2', 'epispec', 'numba'} & set(sys.modules)))"
    assert python(loaded) == "[]"
    found = importlib.util.spec_from_file_location("sir_model", "sir_model.py")
    module = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    path = solve_ivp(
        module.drift,
        (0, 30),
        [0.99, 0.01, 0],
        "Radau",
        jac=module.drift_jacobian,
        args=([0.5, 0.25],),
        rtol=1e-9,
        atol=1e-12,
    )
    ours = epispec.simulate(module, method="ode", times=[30]).counts[0, 0]
    np.testing.assert_allclose(ours, 1000 * path.y[:, -1], rtol=1e-7)
    assert "S + I + R = 1000" in epispec.show("sir_model.py")


def test_two_processes_compile_the_same_bytes_at_once(tmp_path):
    command = [sys.executable, "-m", "epispec", "compile", "seasonal_sirs"]
    environments = [{**os.environ, "EPISPEC_CACHE": str(tmp_path / "cache"), "PYTHONHASHSEED": seed} for seed in "12"]
    processes = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for environment in environments]
    assert {process.communicate()[0].decode() for process in processes} == {epispec.compile("seasonal_sirs")}


def test_a_damaged_or_unusable_cache_costs_only_time(tmp_path, monkeypatch):
    expected = epispec.compile("sir")
    monkeypatch.setenv("EPISPEC_CACHE", str(tmp_path / "cache"))
    script = """
        import epispec
        from epispec.model.native import Over, values_function
        print(values_function(epispec.load("sir"), "_rates", Over.RUNS).address > 0)
    """
    assert python(script) == "True"
    entries = [path for path in Path("cache").rglob("*") if path.is_file()]
    assert len(entries) == 3
    for path in entries:
        path.write_bytes(path.read_bytes()[:-100])
    assert python(script) == "True"
    monkeypatch.setenv("EPISPEC_CACHE", str(tmp_path / write("a_file", "") / "cache"))
    assert epispec.compile("sir") == expected


def test_a_cached_model_needs_no_sympy():
    epispec.load("sir")
    assert python("import sys, epispec; epispec.load('sir'); print('sympy' in sys.modules)") == "False"


def test_changing_a_value_does_not_recompile():
    loaded = model(SIR)
    assert epispec.simulate(loaded, until=30, seed=1, parameters={"beta": 0.3}).counts[0, -1, 0] < 990
    compiled = dict(loaded.module._COMPILED)
    assert epispec.simulate(loaded, until=30, seed=1, parameters={"beta": 0}).counts[0, -1, 0] == 990
    assert compiled == loaded.module._COMPILED


def test_modules_that_cannot_be_used_are_refused():
    text = epispec.compile("sir")
    with refused("E107", "format 99"):
        epispec.load(write("newer.py", text.replace("format 1", "format 99", 1)))
    with refused("E108", "damaged"):
        epispec.load(write("cut.py", text[: text.index("def _settle")]))
    with refused("E108", "not a generated module"):
        epispec.load(write("script.py", "raise SystemExit"))
