from pathlib import Path

import pytest
import reference
import sympy as sp

import skerry as sk
from skerry.app.verbs import check
from skerry.methods.diffusion.diffusions import PolynomialDiffusion
from skerry.numeric.simulator import runner

TWO = "two-deme theta=0.8 alpha1=1 alpha2=-1 N=300 s=0.057"
SMALL = "two-deme theta=0.7 alpha1=1 alpha2=-0.5 N=10 s=0.05"
LAKES = reference.ROOT / "examples/two_lakes.toml"


@pytest.mark.slow
def test_check_shows_theory_chain_and_simulation(skerry):
    shown = skerry(f"check {TWO} --x0 0.5 --seed 1 --runs 300 --plot check.png").stdout
    assert all(text in shown for text in ("0.361244", "0.362394", "-0.32%", "refined", "timescale separation"))
    assert (shown.count("agree\n"), Path("check.png").read_bytes()[1:4]) == (5, b"PNG")


@pytest.mark.slow
def test_check_uses_the_rounded_initial_state_everywhere(skerry):
    result = skerry(f"check {SMALL} --x0 0.33 --seed 1 --json")
    assert (result.json["predict"]["z0"], result.json["exact"]["n0"], result.json["simulate"]["n0"]) == (
        0.3,
        [3, 3],
        [3, 3],
    )
    assert (result.json["ok"], "rounded" in result.stderr) == (True, True)


@pytest.mark.slow
def test_check_leaves_out_what_does_not_fit(skerry):
    found = skerry("check island D=500 theta=0.5 alpha=1 N=1000 s=0 --x0 0.5 --json").json
    assert (found["exact"], found["simulate"], found["ok"]) == (None, None, True)


@pytest.mark.slow
def test_check_fails_if_the_evaluator_or_the_simulator_is_wrong(skerry, monkeypatch):
    value, simulated = PolynomialDiffusion.value, check.simulated
    with monkeypatch.context() as patch:
        patch.setattr(PolynomialDiffusion, "value", lambda self, quantity, z0: value(self, quantity, z0 * (1 - 1e-8)))
        assert "DISAGREE" in skerry(f"check {SMALL} --x0 0.3 --seed 1", status=1).stdout
    monkeypatch.setattr(check, "simulated", lambda model, *rest, **named: simulated(model.subs(s=0.2), *rest, **named))
    assert not skerry(f"check {SMALL} --x0 0.3 --seed 1 --json", status=1).json["ok"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("predict", "z0 Q log_Q T u lambda2 coefficients validity warnings"),
        ("predict --method refined --order 3", "Q T slope order"),
        ("exact", "Q T states"),
        ("simulate --runs 50 --seed 1 --threads 2 --max-time 1e6", "Q Q_se T T_se runs unfinished events seed"),
        ("check --runs 50 --seed 1", "predict mpmath exact simulate ok"),
    ],
)
def test_json_keys(skerry, command, keys):
    assert set(keys.split()) <= set(skerry(f"{command} {SMALL} --n0 1,0 --json").json)


@pytest.mark.slow
def test_digits_are_strings(skerry):
    for verb in ("predict", "exact"):
        assert len(skerry(f"{verb} {SMALL} --mutant-in 1 --digits 25 --json").json["T"]) == 26
    assert skerry(f"check {SMALL} --x0 0.5 --digits 18 --seed 1 --json").json["ok"]
    assert skerry("exact one-deme alpha=1 N=2 --n0 1 --rational --json").json["Q"] == "(s + 1)/(s + 2)"


@pytest.mark.slow
def test_derived_json_is_sympy_syntax(skerry):
    found, known = skerry("derive hub omega1=lambda beta1=gamma --json --latex hub.tex").json, {}
    for name, text in found["definitions"].items():
        known[sp.Symbol(name)] = sp.sympify(text).xreplace(known)
    d = sk.derive(sk.hub(omega1="lambda", beta1="gamma"))
    assert sp.cancel(sp.sympify(found["coefficients"]["a1"]).xreplace(known) - d.a1) == 0
    assert [item["multiplicity"] for item in found["eigenvalues"]] == ["1", "1", "D - 2"]
    assert Path("hub.tex").read_text().count(r"\lambda") > 10
    assert "b2 = " in skerry("derive two-deme --method refined --order 3").stdout


def test_files_say_first_how_they_were_read_and_values_override_them(skerry):
    assert skerry("predict --x0 0.1", LAKES).stdout.startswith("two_lakes.toml read as")
    assert (
        skerry("predict --x0 0.1 --json", LAKES, "omega=0.5").json["Q"] == sk.predict(sk.load(LAKES, omega=0.5), 0.1).Q
    )


def test_labels_like_formulas_stay_text(skerry):
    Path("m.csv").write_text(",=1+1,[bold]b\n=1+1,0.8,0.3\n[bold]b,0.2,0.7\n")
    assert "[bold]b" in skerry("predict m.csv --source columns N=100 s=0.01 --x0 0.1 --csv out.csv").stdout
    assert Path("out.csv").read_text().splitlines()[1].startswith("'=1+1,0.4,")


@pytest.mark.slow
def test_the_other_verbs_write_their_files(skerry):
    skerry(
        f"sweep {SMALL} --x0 0.2 --over s=0:0.1:3 --over N=10,20 --with predict,simulate --runs 20 "
        "--out s.csv --plot s.svg"
    )
    skerry(f"simulate {SMALL} --x0 0.2 --runs 7 --csv runs.csv")
    skerry("export hub --to c -o hub.c")
    skerry("save hub D=3 -o hub.toml")
    skerry("draw -o lakes.pdf", LAKES)
    assert [len(Path(name).read_text().splitlines()) for name in ("s.csv", "s.csv.jsonl", "runs.csv")] == [7, 7, 8]
    assert all(Path(name).stat().st_size for name in ("s.svg", "hub.c", "hub.toml", "lakes.pdf"))
    assert "heterozygosity" in skerry(f"stationary {SMALL} mutation_to_A=0.01 mutation_to_B=0.02,0").stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("derive hubb", "did you mean hub"),
        ("derive missing.csv", "no file"),
        ("derive hub D", "NAME=VALUE"),
        ("derive hub D=3 D=4", "twice"),
        ("derive hub --source rows", "data files"),
        ("derive hub --latex no/such/folder.tex", "cannot write"),
        ("derive hub --order 99", "from 0 to 6"),
        ("predict hub --x0 0.1", "no value for D"),
        (f"predict {SMALL}", "exactly one initial state"),
        (f"predict {SMALL} --x0 0.1,0.2,0.3", "3 entries"),
        (f"predict {SMALL} --x0 a", "from 0 to 1"),
        (f"predict {SMALL} --x0 0.1 --method best", "paper, refined"),
        (f"simulate {SMALL} --x0 0.1 --runs 0", "runs is 0"),
        (f"simulate {SMALL} --x0 0.1 --max-time -1", "positive"),
        (f"sweep {SMALL} --x0 0.1 --over s=0:1", "FIRST:LAST:COUNT"),
        (f"sweep {SMALL} --x0 0.1 --over s=0,0.1 --plot p.doc", "picture format"),
        ("export hub --to fortran", "python, c, r, mathematica"),
    ],
)
def test_bad_input_exits_2_with_one_message(skerry, command, message):
    result = skerry(command, status=2)
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert message in result.stderr


def test_an_output_never_replaces_the_input(skerry, tmp_path):
    (path := tmp_path / "m.csv").write_text(content := "0.9,0.3\n0.1,0.7\n")
    assert "overwrite" in skerry("predict m.csv --source columns N=10 s=0 --x0 0.1 --csv ./m.csv", status=2).stderr
    assert path.read_text() == content


@pytest.mark.parametrize("name", ["m.csv", "t.csv", "model.toml"])
def test_nor_the_files_that_a_model_file_names(skerry, tmp_path, name):
    files = {"m.csv": "0.9,0.3\n0.1,0.7\n", "t.csv": "name,size\n1,10\n2,20\n"}
    files["model.toml"] = 'migration = "m.csv"\ntable = "t.csv"\nsource = "columns"\n'
    (tmp_path / "data").mkdir()
    for key, content in files.items():
        (tmp_path / "data" / key).write_text(content)
    assert "overwrite" in skerry(f"predict data/model.toml s=0 --x0 0.1 --csv data/{name}", status=2).stderr
    assert (tmp_path / "data" / name).read_text() == files[name]


def test_one_output_never_replaces_another(skerry):
    assert "both name" in skerry(f"sweep {SMALL} --x0 0.1 --over s=0,0.1 --out a.png --plot a.png", status=2).stderr


def test_a_file_called_after_a_family_is_saved_with_its_network(skerry):
    Path("ring").write_text("to/from,1,2\n1,0.9,0.3\n2,0.1,0.7\n")
    skerry("save ./ring N=10 -o saved.toml")
    assert sk.load("saved.toml").migration * 10 == sp.Matrix([[9, 3], [1, 7]])
    assert "write ./ring" in skerry("derive ring").stderr


def test_a_renaming_that_does_nothing_or_clashes_brings_a_warning(skerry):
    said = skerry("derive two-deme --latex a.tex --rename tehta=p --rename alpha1=\\alpha_2 --rename theta=q").stderr
    assert said.count("warning: ") == 2
    assert ("did you mean theta?" in said, '"alpha1" is renamed to look the same as "alpha2"' in said) == (True, True)


@pytest.mark.parametrize("command", ["predict", "save hub", "sweep hub"])
def test_a_missing_argument_is_named(skerry, command):
    assert "Missing" in skerry(command, status=2).stderr


def test_only_the_note_on_how_a_file_was_read_stands_above_the_title(skerry):
    Path("a read as b").write_text("to/from,1,2\n1,0.9,0.3\n2,0.1,0.7\n")
    first, title, *_ = skerry("exact --n0 1,0", "./a read as b", "N=2", "s=0").stdout.splitlines()
    assert (first.startswith("a read as b read as"), title.startswith("a read as b, 2 demes")) == (True, True)
    assert skerry(f"exact {SMALL} --x0 0.33").stdout.startswith("two-deme")


def test_ranges_are_linear_or_have_equal_ratios(skerry):
    command = "sweep one-deme alpha=1 --x0 0.5 --method paper --json --over s=-0.01:0.02:4 --over N=10:1000:3:log"
    assert skerry(command).json["over"] == {"s": [-0.01, 0, 0.01, 0.02], "N": [10, 100, 1000]}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"sweep {SMALL} --x0 0.1 --over s=0:0.1:3:log", "two numbers of one sign"),
        ("derive hub cycle=moran --cycle moran", "cycle is given twice"),
        ("derive hub --method branching", "paper, refined"),
        ("derive hub --fragment", "add --latex"),
        ("export hub", "needs a language"),
    ],
)
def test_options_that_do_not_fit_together_are_refused(skerry, command, message):
    assert message in skerry(command, status=2).stderr


def test_the_version(skerry):
    assert skerry("--version").stdout == f"skerry {sk.__version__}\n"


@pytest.mark.parametrize("verb", ["simulate --csv runs.csv", "check"])
def test_ctrl_c_reports_the_runs_that_were_done(skerry, monkeypatch, verb):
    def fill_and_stop(*arguments):
        fill(*arguments)
        raise KeyboardInterrupt

    fill = runner.fill
    monkeypatch.setattr(runner, "fill", fill_and_stop)
    result = skerry(f"{verb} {SMALL} --x0 0.5 --runs 20 --seed 1 --json", status=130).json
    assert (result.get("simulate", result)["runs"], "interrupted" in result["notes"]) == (20, True)
    assert verb == "check" or len(Path("runs.csv").read_text().splitlines()) == 21
