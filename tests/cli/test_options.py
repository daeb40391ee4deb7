"""Every option of every command is obeyed, warned of or refused. A new option fails here until it has a case.

A case adds options to a command that runs by itself, and says what must then happen.
"""

import os
import shlex
import subprocess
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest
import typer
from conftest import DATA, ROOT, command, example_fit

import gpuclock as gc
from gpuclock._cli import app

ONE = "neurospora-1loop"
pytestmark = pytest.mark.filterwarnings("always::gpuclock.DataWarning")

COMMANDS = typer.main.get_command(app).commands
SLOW = ["ode:refine", "_verbs.predict:predict", "_verbs.fit:validate", "_verbs.infer:find_network"]
SLOW += ["ode:fit_constants", ":digitise"]
"""A command stops at any of these calls into the library, whose arguments then stand for its answer."""


class Case(NamedTuple):
    base: str
    extra: str
    effect: str

    @property
    def flag(self):
        return self.extra.split()[0]


def cases(base, *, changes=(), warns=(), refuses=(), runs=()):
    """`changes` the answer or the files; `warns` and leaves them alone; `refuses`; or `runs` where `base` did not."""
    effects = {"changes": changes, "warns": warns, "refuses": refuses, "runs": runs}
    return [Case(base, extra, effect) for effect, extras in effects.items() for extra in extras]


# Values that cannot be right show that an option reaches the reader. What right ones do is in tests/io/tables.
BAD_READING = [
    *("--light noon", "--map frq=nope", "--dawn nan", "--select nope", "--pool nope", "--layout nope"),
    *("--time-column nope", "--time-unit nope", "--decimal x", "--encoding nope", "--header-line 9999"),
    *("--window nope", "--detrend nope", "--samples nope", "--interval nope", "--reference nope", "--logged 3"),
    *("--value-column nope", "--block 2", "--days nope", "--non-detects nope"),
]
BAD_PREPARATION = ["--scaling nope", "--max-gap -1", "--periodic"]

BAD_SCORING = ["--step 0.7", "--period nope", "--max-delay -1", "--cost nope", "--unmeasured nope"]
CANDIDATE = ["--gates 11", "--delay tau1=3", "--delays 4,6,0"]
WITHOUT_DATA = [case for case in BAD_READING if not case.startswith(("--light", "--dawn"))]
WITHOUT_DATA += [*BAD_PREPARATION, "--log", "--ct", "--sheet 1"]
BY_KIND = {
    "photoperiods --photoperiods 12": ["--photoperiods 10"],
    "entrainment --days 24 --fractions 0.5": ["--days 26", "--fractions 0.25"],
    "phase-response": ["--pulse 4"],
    "jet-lag --shifts 6": ["--shifts 3"],
    "temperature --q10 2": ["--q10 tau1=3", "--reference 20", "--temperatures 20:30:5"],
}
OF_OTHER_KINDS = ["--seed 0", *(extra for extras in BY_KIND.values() for extra in extras)]
FIT = f"fit {ONE} free.csv --light DD --step 2"
BAD_SBML = ["--gene nope", "--light-id nope=L", "--removes nope=M", "--free-run nope", "--model-time-unit nope"]
SBML_OF_NO_FILE = ["--gene M", "--light-id L=L", "--removes frq=M", "--free-run DD", "--model-time-unit hours"]
CONSTANTS = f"fit-constants {ONE} free.csv --light DD"

CASES = [
    *cases("models", refuses=SBML_OF_NO_FILE),
    *cases(f"analyse period-law {ONE}", refuses=SBML_OF_NO_FILE),
    *cases(f"generate {ONE} --out made --no-noise", refuses=SBML_OF_NO_FILE),
    *cases(
        "digitise clock.xml",
        changes=["--free-signs", "--effort 2", "--seed 1"],
        warns=["--overwrite"],
        refuses=[*BAD_SBML, "--out taken"],
    ),
    *cases(
        CONSTANTS,
        changes=["--free vs", "--frozen n", "--no-scales", "--entrain 5", "--starts 2", "--steps 9", "--seed 1"],
        warns=["--overwrite", "--scaling robust", "--max-gap 9"],
        refuses=[*BAD_READING, *SBML_OF_NO_FILE, "--out taken"],
    ),
    *cases(CONSTANTS, changes=["--log", "--ct"], warns=["--sheet 1"]),
    *cases(f"fit-constants {ONE} free.csv --light LD12:12", warns=["--periodic"]),
    *cases("models", changes=["--json"], warns=["--toml"]),
    *cases(f"models {ONE}", changes=["--json", "--toml"]),
    *cases(f"models {ONE} --toml", warns=["--json"]),
    *cases(f"export {ONE} m.bnet", changes=["--light LD12:12", "--step 0.25"]),
    *cases("export result.json m.bnet", changes=["--parameters 11"]),
    *cases(f"export {ONE} m.graphml", warns=["--light LL", "--step 0.5"]),
    *cases(f"export {ONE} taken/m.bnet", runs=["--overwrite"]),
    *cases(
        f"score {ONE} free.csv --light DD",
        changes=[*CANDIDATE, "--threshold frq=0.6", "--thresholds 0.3,0.3", "--ct", "--closed-loop", "--json"],
        warns=["--sheet 1"],
        refuses=BAD_READING + BAD_PREPARATION + BAD_SCORING,
    ),
    *cases(
        f"score {ONE} free.csv --light DD",
        changes=["--cost mismatch", "--window 12:120", "--log", "--detrend both", "--scaling robust", "--period 20"],
    ),
    *cases("score mismatch.json free.csv --light DD", changes=["--cost correlation", "--parameters 11"]),
    *cases(f"score {ONE} free.csv --light DD --cost mismatch", warns=["--cost mismatch"]),
    *cases(
        f"simulate {ONE}",
        changes=[*CANDIDATE, "--light LD12:12", "--knockout FRQ", "--overexpress FRQ", "--json", "--out t.csv"],
        warns=[*WITHOUT_DATA, "--threshold frq=0.4", "--thresholds 0.4,0.6", "--cost correlation", "--dawn 6"],
        refuses=["--period 22", "--max-delay 9", "--unmeasured FRQ", "--history data", "--step 0", "--plot t.doc"],
    ),
    *cases(f"simulate {ONE}", warns=["--hours 48", "--overwrite"], refuses=["--light DD --light LL", "--hours nan"]),
    *cases(f"simulate {ONE} --light LD12:12 --out t.csv", changes=["--hours 48", "--dawn 6", "--history on"]),
    *cases(f"simulate {ONE} --out taken/t.csv", runs=["--overwrite"]),
    *cases(f"simulate {ONE} --light DD", changes=["--data free.csv"]),
    *cases(
        f"simulate {ONE} --light DD --data free.csv",
        changes=["--threshold frq=0.6", "--thresholds 0.3,0.3", "--cost mismatch", "--log"],
        warns=["--sheet 1"],
        refuses=BAD_READING + BAD_PREPARATION + BAD_SCORING,
    ),
    *cases("simulate result.json", warns=WITHOUT_DATA, changes=["--threshold frq=0.7", "--parameters 11"]),
    *cases(
        f"analyse mutants {ONE}",
        changes=[*CANDIDATE, "--json", "--out t.csv", "--plot t.svg"],
        warns=[*OF_OTHER_KINDS, "--overwrite"],
        refuses=["--ode nope", "--step 0", "--delay tau9=1", "--gates x1"],
    ),
    *(case for kind, own in BY_KIND.items() for case in cases(f"analyse {kind} {ONE}", changes=own)),
    *cases(f"analyse photoperiods {ONE} --photoperiods 12", changes=[f"--ode {ONE}", "--parameters table1-bracketed"]),
    *cases(f"analyse mutants {ONE}", changes=["--light LD12:12"]),
    *cases(
        f"analyse period-law {ONE}",
        changes=["--json"],
        warns=["--light LL"],
        refuses=["--out t.csv", "--plot t.png", f"--ode {ONE}"],
    ),
    *cases(f"analyse mutants {ONE} --out taken/t.csv", runs=["--overwrite"]),
    *cases(
        f"generate {ONE} --out made",
        changes=["--light LL", "--knockout frq", "--hours 96", "--step 1", "--size 50", "--no-noise", "--seed 1"],
    ),
    *cases(f"generate {ONE} --out made --no-noise", changes=["--out elsewhere"], warns=["--size 50", "--seed 0"]),
    *cases(f"generate {ONE} --out taken", runs=["--overwrite"]),
    *cases(
        "inspect free.csv --light DD",
        changes=["--gene frq", "--json", "--plot t.svg", "--log", "--ct"],
        warns=["--sheet 1", "--scaling robust", "--max-gap 9", "--overwrite"],
        refuses=[*BAD_READING, "--model nope"],
    ),
    *cases("inspect free.csv --light LD12:12", warns=["--periodic"]),
    *cases("inspect free.csv --plot taken/t.png", runs=["--overwrite"]),
    *cases(
        f"{FIT} --plan",
        changes=["--thresholds 0.4:0.6:0.1", "--gates 0x", "--delay tau1=2:6:2", "--json", "--strict"],
        warns=["--out made", "--top 1", "--checkpoint made", "--seed 1", "--effort 2", "--candidates 9", "--leaders 1"],
        refuses=[*BAD_SCORING, "--coordinator nope", "--processes 2", "--rank 0", "--memory -1"],
    ),
    *cases(f"{FIT} --plan", changes=["--method search", "--closed-loop", "--max-cells 10"]),
    *cases(f"{FIT} --plan", refuses=BAD_READING + BAD_PREPARATION, warns=["--sheet 1"]),
    *cases(
        FIT,
        changes=["--plan", "--top 1", "--log", "--ct", "--no-verdicts", "--diagram d.svg"],
        warns=["--effort 2", "--overwrite"],
        refuses=["--out taken", "--diagram d.doc", "--diagram d.svg --no-verdicts"],
    ),
    *cases(
        "rhythms free.csv --light DD",
        changes=["--gene frq", "--period 22", "--json", "--plot t.svg", "--out made", "--log", "--ct"],
        warns=["--sheet 1", "--scaling robust", "--max-gap 9", "--overwrite"],
        refuses=[*BAD_READING, "--wild-type nope", "--period 0", "--plot taken/t.png"],
    ),
    *cases("rhythms free.csv --light LD12:12", warns=["--periodic"]),
    *cases(
        "infer free.csv --light DD",
        changes=["--gene frq", "--require FRQ:frq", "--forbid frq:FRQ", "--fdr 0.2", "--seed 1", "--log", "--ct"],
        warns=["--sheet 1", "--scaling robust", "--overwrite"],
        refuses=[*BAD_READING, "--out taken"],
    ),
    *cases("infer free.csv --light LD12:12", changes=["--periodic", "--max-gap 9"]),
    *cases("infer free.csv --json", warns=["--top 1"]),
    *cases("validate result.json", changes=["--no-ode", "--seed 1"], warns=["--overwrite"], refuses=["--out taken"]),
    *cases(
        "refine result.json",
        changes=["--top 1", "--gates 11", "--starts 2", "--steps 9", "--no-consensus", "--seed 1"],
        refuses=["--light LD12:12,LL@48", "--out taken"],
    ),
    *cases("refine result.json --out taken", runs=["--overwrite"]),
    *cases(
        "predict result.json",
        changes=["--light LL", "--knockout frq", "--overexpress frq", "--knockdown frq=0.2", "--hours 9", "--seed 1"],
        warns=["--overwrite"],
        refuses=["--out taken", "--knockdown frq", "--knockdown frq=20%"],
    ),
]
IN_THEIR_OWN_TESTS = {("digitise", "--json"), ("fit-constants", "--json")} | {
    (name, "--json") for name in ("refine", "predict", "validate", "infer")
}
"""These act after the slow call."""


class Outcome(NamedTuple):
    status: int
    answer: tuple[str, dict[str, bytes]]  # what was printed, and the files that were made
    errors: str


class Stopped(BaseException):
    """Carries the arguments of a slow call."""


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    pd.read_csv(DATA / "synthetic" / f"{ONE}_DD.csv").to_csv(folder / "free.csv", index=False)
    (folder / "clock.xml").write_bytes((ROOT / "examples" / "neurospora.xml").read_bytes())
    example_fit(ONE).save(folder / "result.json")
    example_fit(ONE, "mismatch").save(folder / "mismatch.json")
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def attempt(cli, capsys, inputs, tmp_path_factory, monkeypatch):
    """Run a command line in a fresh folder that holds the inputs, and a folder `taken` of files in the way."""
    from gpuclock._verbs import predict

    def stop(subject, *arguments, **keywords):
        records = (
            [(each.values, each.periodic, each.max_gap) for each in subject] if isinstance(subject, list) else None
        )
        if isinstance(subject, gc.ode.Model):  # its records come next
            arguments = [[each.values for each in records] for records in arguments]
        raise Stopped(repr((records, arguments, keywords)))

    for target in SLOW:
        module, name = target.split(":")
        monkeypatch.setattr(import_module(f"gpuclock.{module}".rstrip(".")), name, stop)
    in_the_way = ["m.bnet", "t.csv", "t.png", f"{ONE}_study.toml", "ranking.csv", "edges.csv", *predict.FILES]
    in_the_way += ["twin.toml", "constants.csv"]

    def run(line):
        monkeypatch.chdir(tmp_path_factory.mktemp("case"))
        Path("taken").mkdir()
        before = inputs | {f"taken/{name}": b"" for name in in_the_way}
        for name, content in before.items():
            Path(name).write_bytes(content)
        try:
            status, printed, errors = cli(*shlex.split(line))
        except Stopped as call:
            status, printed, errors = 0, str(call), capsys.readouterr().err
        after = {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}
        return Outcome(status, (printed, dict(after.items() - before.items())), errors)

    return run


PLAIN = {}


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.base} + {case.extra}")
def test_an_option_is_never_ignored_in_silence(attempt, case):
    if case.base not in PLAIN:
        PLAIN[case.base] = attempt(case.base)
    plain, changed = PLAIN[case.base], attempt(f"{case.base} {case.extra}")
    warned = any(line.startswith("Warning: ") and case.flag in line for line in changed.errors.splitlines())
    assert plain.status == (2 if case.effect == "runs" else 0), plain.errors
    if case.effect == "refuses":
        assert changed == (2, ("", {}), changed.errors) and "Error: " in changed.errors
        assert "Usage:" not in changed.errors
    elif case.effect == "warns":
        assert warned and (changed.status, changed.answer) == (0, plain.answer), changed.errors
    else:
        assert changed.status == 0 and changed.answer != plain.answer, changed.errors
        assert f"{case.flag} has no effect" not in changed.errors


def test_every_option_of_every_command_has_a_case():
    covered = {(case.base.split()[0], case.flag) for case in CASES} | IN_THEIR_OWN_TESTS
    missing = [
        (name, option.opts[0])
        for name, each in COMMANDS.items()
        for option in each.params
        if option.param_type_name == "option"
        and not any((name, flag) in covered for flag in (*option.opts, *option.secondary_opts))
    ]
    assert missing == []


@pytest.mark.parametrize("closed", [["stdout"], ["stdout", "stderr"]], ids=" and ".join)
def test_a_closed_pipe_costs_no_file_and_makes_no_noise(tmp_path, closed):
    reader, writer = os.pipe()
    os.close(reader)
    streams = {"stderr": subprocess.PIPE} | dict.fromkeys(closed, writer)
    # The warning about --step comes before the file is written.
    options = ["--step", "1"] if "stderr" in closed else []
    done = subprocess.run(command("export", ONE, tmp_path / "m.graphml", *options), **streams)
    os.close(writer)
    assert done.returncode == 0 and not done.stderr and (tmp_path / "m.graphml").exists()


@pytest.mark.parametrize("line", [f"simulate {ONE}", f"analyse mutants {ONE}"])
def test_a_failed_plot_costs_neither_the_table_nor_the_answer(attempt, monkeypatch, line):
    expected = attempt(f"{line} --out t.csv")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: 1 / 0)
    failed = attempt(f"{line} --out t.csv --plot t.png")
    assert (failed.status, failed.answer) == (1, expected.answer) and "Could not make t.png" in failed.errors
