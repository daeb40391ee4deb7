import csv
import json
import subprocess
import sys
from html.parser import HTMLParser

import pandas as pd
import pytest
from conftest import DATA, ROOT, example_arguments, example_fit, run

import gpuclock as gc

ARGUMENTS = example_arguments("neurospora-1loop")
TABLE = pd.read_csv(DATA / "synthetic" / "neurospora-1loop_DD.csv")


def test_json_is_alone_on_standard_output_and_out_is_complete(tmp_path):
    done = run("fit", *ARGUMENTS, "--json", "--out", tmp_path)
    document = json.loads(done.stdout)
    assert document["exact"] is True and [c["gates"] for c in document["configurations"]] == ["01", "00", "11", "10"]
    assert {"gates", "cost", "delays", "thresholds", "viable", "period"} <= set(document["configurations"][0])
    assert "Exact search on" in done.stderr and "Warning" not in done.stderr
    assert sorted(p.name for p in tmp_path.iterdir()) == [
        "fit.png",
        "ranking.csv",
        "report.html",
        "result.json",
        "scores.png",
    ]
    assert gc.load_result(tmp_path).configurations == example_fit("neurospora-1loop").configurations
    before = (tmp_path / "result.json").read_bytes()
    again = run("fit", *ARGUMENTS, "--out", tmp_path, "--cost", "mismatch")
    assert again.returncode == 2 and "--overwrite" in again.stderr and (tmp_path / "result.json").read_bytes() == before


def test_help_and_import_leave_jax_alone():
    code = "import sys, gpuclock, gpuclock._cli; gpuclock.models(); assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "model, table, options, message",
    [
        ("neurospora-1loop", TABLE.assign(FRQ=2.0), [], "FRQ is flat"),
        ("neurospora-1loop", TABLE.drop(columns="FRQ"), [], "no column for FRQ. Name one with --map"),
        ("neurospora-1loop", TABLE[:40], [], "too short to score"),
        ("neurospora-1loop", TABLE, ["--step", "0.7"], "does not divide the 24 h day"),
        ("neurospora-9loop", TABLE, [], "Unknown model"),
        ("neurospora-1loop", TABLE, ["--map", "frq=nope"], "no column 'nope'"),
        ("neurospora-1loop", TABLE, ["--thresholds", "0.8:0.2:0.1"], "LOW:HIGH:STEP"),
        ("neurospora-1loop", TABLE, ["--gates", "2x"], "each 0, 1 or x"),
        ("neurospora-1loop", TABLE, ["--period", "long"], "positive number of hours"),
        ("neurospora-1loop", TABLE, ["--step", "nan"], "positive number of hours"),
        ("neurospora-1loop", TABLE, ["--step", "0.001"], "Change --step"),
        ("neurospora-1loop", TABLE, ["--light", "LL"], "2 light regimes for 1"),
        ("neurospora-1loop", TABLE, ["--periodic"], "only a steady light cycle"),
        ("neurospora-1loop", TABLE, ["--method", "exact", "--max-cells", "10"], "too large"),
    ],
)
def test_a_mistake_exits_with_2_and_a_remedy(cli, tmp_path, model, table, options, message):
    table.to_csv(tmp_path / "data.csv", index=False)
    status, out, err = cli("fit", model, tmp_path / "data.csv", "--light", "DD", "--json", *options)
    assert (status, out) == (2, "") and message in err


def test_simulate_score_models_and_export(cli, tmp_path):
    result = example_fit("neurospora-1loop")
    result.save(tmp_path / "r.json")
    assert json.loads(cli("score", tmp_path / "r.json", *ARGUMENTS[1:], "--json")[1])["cost"] == result.best_clock.cost
    rows = json.loads(cli("score", *ARGUMENTS, "--gates", "x1", "--delay", "tau1=4:6:1", "--json")[1])["candidates"]
    expected = gc.score(result.model, result.records, "table1", gates="11", delays={"tau1": 5})
    assert rows[4] == {"gates": "11", "tau1": 5, "cost": expected}
    out = cli(
        "simulate",
        "neurospora-1loop",
        "--gates",
        "01",
        "--delays",
        "4,6,0",
        "--json",
        "--out",
        tmp_path / "t.csv",
        "--plot",
        tmp_path / "t.png",
        "--hours",
        "48",
    )[1]
    assert json.loads(out)["period"] == 20 and pd.read_csv(tmp_path / "t.csv").shape == (96, 3)
    assert json.loads(cli("simulate", "neurospora-1loop", "--knockout", "FRQ", "--json")[1])["status"] == "steady"
    assert json.loads(cli("simulate", tmp_path / "r.json", "--json")[1])["period"] == result.best_clock.period
    assert "tau2 + tau3 + tau4 + tau6 <= 24 h" in cli("models", "arabidopsis-3loop")[1]
    assert all(name in cli("models")[1] for name in gc.models())
    assert cli("export", tmp_path / "r.json", tmp_path / "m.bnet")[0] == 0
    assert gc.load_model(tmp_path / "m.bnet").cycles == ((0, 1),)


def test_names_stay_text(write, tmp_path):
    names = {"frq": "=1+1", "FRQ": "<script>$x^$"}
    text = (ROOT / "models" / "neurospora-1loop.toml").read_text()
    for old, new in names.items():
        text = text.replace(f'"{old}"', f'"{new}"').replace(f"\n{old} = ", f'\n"{new}" = ')
    result = gc.fit(write("m.toml", text), TABLE.rename(columns=names), light="DD", step=2, progress=False)
    result.write(tmp_path / "out")
    for page in ((tmp_path / "out" / "report.html").read_text(), result._repr_html_()):
        parser, tags, words = HTMLParser(), [], []
        parser.handle_starttag, parser.handle_data = lambda tag, _, tags=tags: tags.append(tag), words.append
        parser.feed(page)
        assert (
            "script" not in tags
            and "<script>$x^$ = " in "".join(words)
            and "http" not in page.split("base64")[0].replace("http-equiv", "")
        )
    cells = [cell for row in csv.reader((tmp_path / "out" / "ranking.csv").read_text().splitlines()) for cell in row]
    assert any("=1+1" in cell for cell in cells) and not any(cell.startswith("=") for cell in cells)


def test_a_stored_result_of_format_1_opens_whole():
    result = gc.load_result(DATA / "result-format1.json")
    assert result.exact and result.records[1].knockout == ("FRQ",) and len(result.configurations) == 4
    again = gc.score(result.model, result.records, result.configurations, **result.options)
    assert again.tolist() == pytest.approx([c.cost for c in result.configurations], abs=result.tolerance)


@pytest.mark.parametrize(
    "text, message",
    [
        ('{"kind": "gpuclock-result", "format": 99}', "Upgrade"),
        ("[1]", "not a gpuclock-result"),
        ('{"kind": "gpuclock-result", "format": 1}', "damaged"),
    ],
)
def test_other_json_is_refused(write, text, message):
    with pytest.raises(gc.InputError, match=message):
        gc.load_result(write("r.json", text))
