import base64
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

from mdfem.analysis import report as module
from mdfem.analysis.figures.costs import cost_drawing
from mdfem.analysis.report import Report
from mdfem.analysis.summary import summary
from mdfem.analysis.tables.latex import write_latex
from mdfem.display.colours import method_colour
from tests.analysis.frames import frame, run, sweep

FORMULA = r"=1+$x_1^2$ <b>&amp; {{7*7}} 50% #\input{none} [é] ~ 名前"
EXPERIMENT = '../<i>a"b</i>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def terms(run_id):
    bounds = np.logspace(0, -6, 9)
    return pd.DataFrame({"cardinality": np.arange(9) // 3, "bound": bounds, "value": bounds**2})


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    sizes = {"active_set_size": 20.0, "largest_cardinality": 2.0, "size_bound": 400.0}
    plan = {"kind": "plan", "estimate": np.nan, "experiment": "plans"}
    plan["epsilons"] = [1e-10, 1e-100, 1e-200, 1e-300]
    odd = {"problem": FORMULA, "experiment": EXPERIMENT, "field.mode": "(x<b)*(b>y)"}
    runs = frame(
        sweep(0.95, 40, accuracy=1.25, **sizes),
        sweep(0.8, method="single_level"),
        [run(1e-9, 1e30, 1.0, status="KILLED")],
        sweep(0.95, 1e20, **plan),
        sweep(0.8, method="single_level", **plan),
        [run(1e-3, 10, 0.0, method="multilevel", name=FORMULA, **odd)],
    )
    report, folder = Report(runs), tmp_path_factory.mktemp("report")
    report.write(folder, terms)
    return report, folder


def test_the_exponent_table_has_a_row_for_each_series(written):
    table = pd.read_csv(written[1] / "exponents.csv")
    assert list(table.method) == ["mdfem", "single_level"] * 2 + ["multilevel"]
    first, last = table.iloc[0], table.iloc[-1]
    assert first.problem == "sine"
    assert first.exponent_low < 0.95 < first.exponent_high
    assert list(first[["exponent", "exponent_achieved", "a_mdfem", "a_sl"]]) == pytest.approx(
        [0.95, 0.76, 0.95, 0.79]
    )
    assert first.against_theory == "consistent"
    assert np.isnan(last.exponent)
    assert "too few points" in last.exponent_message


def test_the_page_needs_no_other_file(written):
    page = Page(written[1] / "index.html")
    images = [link for link in page.links if not link.startswith("#")]
    assert {base64.b64decode(image.removeprefix("data:image/png;base64,")) for image in images} == {
        file.read_bytes() for file in written[1].glob("figures/*.png")
    }
    assert len(images) == 5
    assert not page.tags & {"script", "link", "iframe"}


def test_each_panel_is_a_file_and_captions_tell_only_what_is_drawn(written):
    panels = {file.name for file in written[1].glob("figures/panels/study_1_cost_*.pdf")}
    assert panels == {f"study_1_cost_{name}.pdf" for name in ("epsilon", "slopes", "error", "time")}
    for method, dotted in (("mdfem", True), ("multilevel", False)):
        (group,) = Report(frame(sweep(1, method=method))).experiments[0].series_groups
        for panel in [*cost_drawing(group, []).panels.values()][:3]:
            caption = panel(axes := Figure().subplots())
            assert any(line.get_linestyle() == ":" for line in axes.lines) == dotted
            assert ("Dotted" in caption) == dotted


def test_a_method_keeps_its_colour_whatever_it_is_drawn_with():
    rules = [sweep(1, method="multilevel", settings={"cubature": rule}) for rule in "ab"]
    for others in ([], [sweep(1)]):
        (group,) = Report(frame(*others, *rules)).experiments[0].series_groups
        first, second = (look for one, look in group.looks.items() if one.method == "multilevel")
        assert first != second
        assert first["color"] == second["color"] == method_colour("multilevel")


def test_a_verdict_in_theory_names_a_rate_that_the_paper_does_not_prove():
    hats = {"a_mdfem": 0.423, "a_sl": 0.437, "p_star": 0.18, "tau": 6.0, "tau_proven": 2.0}
    text = summary(Report(frame(sweep(1, **hats), sweep(1, method="single_level", **hats))))
    assert "cheaper in theory: mdfem, at τ = 6" in text
    assert "that the paper proves: single_level, at τ = 2" in text


def test_each_figure_traces_to_runs_that_count(written):
    report, folder = written
    (killed,) = report.left_out.run_id
    text = Page(folder / "index.html").text
    assert "1 left out: killed" in text
    for name, rows in pd.read_csv(folder / "figures.csv", dtype=str).groupby("figure"):
        ids = " ".join(rows.run_ids)
        assert killed not in ids
        assert all(some in text for some in rows.run_ids)
        assert ids.encode() in (folder / f"figures/{name}.pdf").read_bytes().replace(b"\\\n", b"")
        with Image.open(folder / f"figures/{name}.png") as image:
            assert ids in image.info["Description"]


def test_names_and_formulas_stay_text(written):
    report, folder = written
    page = Page(folder / "index.html")
    assert FORMULA in page.text
    assert EXPERIMENT in page.text
    assert "field.mode=(x<b)*(b>y)" in page.text
    assert not page.tags & {"b", "i"}
    assert pd.read_csv(folder / "exponents.csv").problem.iloc[-1] == "'" + FORMULA
    assert pd.read_csv(folder / "runs.csv").name.iloc[-1] == "'" + FORMULA
    latex = (folder / "tables/i-a-b-i_answers.tex").read_text(encoding="utf-8")
    assert r"\$x\_1\textasciicircum{}2\$" in latex
    assert r"50\% \#\textbackslash{}input\{none\}" in latex
    assert FORMULA in summary(report)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_tables_compile_and_fit_an_article(written, tmp_path):
    wide = {"problem": "custom(formula,field.law=lognormal,field.modes=['1.1*(x<0.5)'... 1d91)"}
    wide |= {"method": "adaptive_single_level, p4", "answer": "0.0833350698226145 ± 1.0e-15"}
    wide |= {f"outputs.a_rather_long_name_{k}": "0.619 [0.591, 0.648] †" for k in range(4)}
    write_latex(pd.DataFrame([wide] * 60), tmp_path / "wide.tex")
    body = "\n\n".join(file.read_text(encoding="utf-8") for file in written[1].glob("tables/*"))
    body += (tmp_path / "wide.tex").read_text(encoding="utf-8")
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "all.tex").write_text(f"{preamble}\n{body}\n\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout


def test_figures_are_limited_but_tables_are_not(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MOST_FIGURES", 1)
    few = [sweep(1, epsilons=[1e-2], problem=str(i), method="multilevel") for i in range(20)]
    Report(frame(*few, sweep(1, method="multilevel"))).write(tmp_path)
    assert len(pd.read_csv(tmp_path / "exponents.csv")) == 21
    assert pd.read_csv(tmp_path / "verdicts.csv").empty
    assert set(pd.read_csv(tmp_path / "figures.csv").figure) == {"study_1_answers", "study_1_cost"}
    assert "Not drawn: 1 of" in Page(tmp_path / "index.html").text
