"""The manual's examples run, its generated page is current, and the code keeps its shape."""

import ast
import math
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest
import sympy
import yaml
from networks import EXAMPLES, ROOT

import netsim

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = (
    "base values result record balances units spec network engine tracer reacting "
    "symbolic data model analysis inference discovery report api app cli"
)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(sh|python|yaml)\n", page.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_the_examples_run(page, write, command, tmp_path):
    """From the examples' folder. A YAML block that starts with a file's name is saved under it."""
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    names = {}
    for language, text in re.findall(r"```(sh|python|yaml)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(text, names)
        elif named := re.match(r"# (\S+\.yaml)\n", text):
            write(named[1], text)
        for line in re.findall(r"^netsim (.*)", text.replace("\\\n", ""), re.MULTILINE):
            status, _, err = command(*shlex.split(line, comments=True))
            assert status == 0, f"{line}: {err}"


def test_the_readme_and_the_tutorial_quote_todays_numbers():
    """The record was made from the values in `truth`."""
    readme, tutorial = ((ROOT / page).read_text("utf-8") for page in ("README.md", "docs/tutorial.md"))
    record, basin = EXAMPLES / "synthetic_pulse.csv", netsim.load(EXAMPLES / "basin.yaml")
    found = netsim.analyze(record, volume="2.5 m^3", flow="200 L/min")
    assert {finding.kind for finding in found.findings} == {"long_tail", "dead_volume"}
    assert f"# stagnant zones, {found.dead_fraction:.0%} dead volume" in readme
    assert f"{found.dead_fraction:.0%} of the volume dead" in tutorial

    mine = yaml.safe_load(re.search(r"(?s)# mine.yaml\n(.*?)```", tutorial)[1])
    truth = basin.with_parameters(channel=300, mixed=1100, corners=600, q=45)
    conversions = {f"{netsim.fit(spec, record).model.steady()['X_A']:.0%}" for spec in (basin, mine)}
    assert conversions == {conversion := f"{truth.steady()['X_A']:.0%}"}
    assert f"conversion of A: {conversion}" in readme and f"a conversion of {conversion}" in tutorial

    formula = re.search(r"# C_A = (.*)", readme)[1]
    plain = formula.translate(str.maketrans({"α": "alpha", "β": "beta", "τ": "tau", "·": "*", "²": "**2"}))
    quoted = sympy.parse_expr(plain, {"beta": sympy.Symbol("beta")})
    assert sympy.cancel(quoted - netsim.load("bypass_dead").derive()["C_A"]) == 0


def test_the_contact_tanks_page_quotes_todays_numbers():
    run = netsim.load_run(EXAMPLES / "synthetic_contact.csv", baseline=0.2)
    found = netsim.analyze(run, volume="250 m^3", flow="5 m^3/min")
    fit = netsim.fit(EXAMPLES / "contact_tank.yaml", run)
    chlorine, (left, fewest, most) = (
        fit.model.steady()["C_Cl"],
        (-math.log10(1 - x) for x in (fit.predictions["X_N"].value, *fit.predictions["X_N"].interval)),
    )
    dose = fit.model.design({"dose": (0.1, 10)}, target="log_removal(N) = 4").parameters["dose"]
    quoted = [
        f"t10 = {found.t10:.1f} min. That is {found.baffling_factor:.2f} of V/Q",
        f"a removal of {left:.2f} logs, with a 95% interval of {fewest:.2f} to {most:.2f}",
        f"| {chlorine:.2f} mg/L |",
        f"| {dose:.2f} mg/L |",
    ]
    assert [
        text for text in quoted if text not in (ROOT / "docs" / "contact-tank.md").read_text("utf-8")
    ] == []


def test_the_library_page_is_current():
    page = runpy.run_path(str(ROOT / "docs" / "generate.py"))["library_page"]()
    assert page == (ROOT / "docs" / "library.md").read_text("utf-8"), "run: python docs/generate.py"


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def test_imports_go_one_way():
    order = LAYERS.split()
    for path in (ROOT / "netsim").rglob("*.py"):
        parts = path.relative_to(ROOT / "netsim").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if parts[0][1:] in order else ():
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                assert order.index(node.module.split(".")[0][1:]) < order.index(parts[0][1:]), (
                    f"{path}: {node.module}"
                )


def test_the_public_names_exist_and_are_documented():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [name for name in netsim.__all__ if not (getattr(netsim, name) and f"`{name}" in manual)] == []


def test_help_loads_nothing_heavy():
    code = "import sys; from netsim._cli.main import main; main(['--help']); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
