"""The author's own text, references and Word styles in the paper; and a study's indices side by side."""

import json
import re
import shutil
import zipfile

import docx
import numpy as np
import pandas as pd
import pytest
from docx.shared import Pt
from PIL import Image
from support import cpue, in_word, shown, thin_logbook

from cpue_helpers import InputError, read_table
from cpue_helpers.methods import registry
from cpue_helpers.methods.common import names
from cpue_helpers.report import study

together = pytest.mark.xdist_group("manuscript")
TEXT = r"""---
bibliography: https://example.invalid/remote.bib
---
# 1. Introduction

Of {{ stock }}, *as* @smith2020 say [see also @maunder; @wood; @harley]. <script>alert(1)</script> <b>bold</b>
`{{ in code }}` and $\frac{{a}}{b}$.[^note] [Here](javascript:alert(1)) and [there](https://example.invalid/){onclick=x}.

[^note]: A footnote.

![A sketch of {{ stock }}](sketch.png)

![remote](https://example.invalid/a.png)

![outside](../outside.png)

```{=html}
<iframe src="x"></iframe>
```

# Management history

| Year | Quota |
|---|---|
| 1996 | 10 |

# Acknowledgements

Thanks.

# Methods

Our own opening.

## Ageing

Our own subsection.

# Discussion

The trend is {{ standardization.trend }} ({{standardization.figure.index}}, {{ standardization.table.model }},
{{ indices.figure }}). Thin: {{ standardization.index.1999 }}; solid: {{ standardization.index.2000 }};
absent: {{ standardization.figure.density }}.
"""
BIB = """
@article{smith2020, author = {Smith, Jane and Berg, Piet and Øst, Ola}, year = 2020, title = {Counting cod},
  journal = {Fish}, volume = 3, pages = {1--9}, doi = {10.1000/x}}
@article{wood, author = {Wood, S. N.}, year = 2003, title = {Thin plate regression splines}, journal = {JRSS B}}
@book{unused, author = {Nobody, N.}, year = 1999, title = {Never cited}}
"""
STUDY = """
stock: Cod <i>
text: paper.md
bibliography: refs.bib
standardization:
  data: log.csv
  terms: [factor(area), s(depth), factor(vessel)]
  family: tweedie
  compare: {last year: rising.csv, agency: {data: both.csv, columns: {index: value}}}
survey_index: {data: simulated_survey, strata: simulated_strata}
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    (home := tmp_path_factory.mktemp("manuscript") / "study").mkdir()
    thin_logbook().to_csv(home / "log.csv", index=False)
    rising = pd.DataFrame({"year": range(1994, 2002), "index": 1.3 ** np.arange(8), "se_log": 0.05})
    rising.to_csv(home / "rising.csv", index=False)
    both = pd.concat({"north": rising, "south": rising.assign(index=1.0)}, names=["series", None]).reset_index("series")
    both.rename(columns={"index": "value"}).to_csv(home / "both.csv", index=False)
    for place in (home / "sketch.png", home.parent / "outside.png"):
        Image.new("RGB", (300, 100), "teal").save(place)
    for name, text in {"paper.md": TEXT, "refs.bib": BIB, "s.yml": STUDY}.items():
        (home / name).write_text(text, encoding="utf-8")
    (home / "said.txt").write_text(cpue("report", "s.yml", cwd=home).stderr, encoding="utf-8")
    return home


def both(report):
    return [" ".join(text.split()) for text in (shown(report / "paper.html"), in_word(report / "paper.docx"))]


@together
def test_the_authors_headings_take_their_places(home):
    headings = [p.text for p in docx.Document(home / "report/paper.docx").paragraphs if p.style.name == "Heading 1"]
    assert headings == re.findall(r"<h2[^>]*>(.*?)</h2>", (home / "report/paper.html").read_text(encoding="utf-8"))
    assert headings == [
        *("Summary", "1 Introduction", "2 Management history", "3 Data", "4 Methods", "5 Results", "6 Checks"),
        *("7 Sensitivity", "8 Discussion", "Acknowledgements", "References", "Index table", "Appendix: diagnostics"),
    ]
    for text in both(home / "report"):
        order = [text.index(each) for each in ("Our own opening", "All analyses used", "4.3 Ageing", "Our own subsec")]
        assert order == sorted(order) and "A footnote." in both(home / "report")[0] and "Quota" in text


@together
def test_live_numbers_are_the_papers_own(home):
    index = pd.read_csv(home / "report/standardization/index.csv").set_index("year")["index"]
    trend = np.expm1(np.polyfit(index.index, np.log(index), 1)[0])
    for text in both(home / "report"):
        (rate,) = re.findall(r"The trend is (\S+ a year, [^(]*) \(Figure 1, Table \d+, Figure \d+\)", text)
        assert rate.startswith(f"{trend:+.1%}") and text.count(rate) > 1
        assert f"Thin: {index[1999]:.3g}; solid: {index[2000]:.3g}; absent: [not available]" in text
        assert "Figure 2. A sketch of Cod <i>" in text
    assert "asks for standardization.figure.density" in " ".join((home / "said.txt").read_text("utf-8").split())


@together
def test_markup_stays_text_and_nothing_is_fetched(home):
    page = (home / "report/paper.html").read_text(encoding="utf-8")
    assert (
        not re.search(r'<script|<iframe|<b>bold|javascript:|onclick|<img src="(?!data:)', page)
        and "<em>as</em>" in page
    )
    for text in both(home / "report"):
        assert "<script>alert(1)</script> <b>bold</b> {{ in code }}" in text and text.count("[picture left out") == 2
    links = zipfile.ZipFile(home / "report/paper.docx").read("word/_rels/document.xml.rels").decode()
    assert set(re.findall(r'Target="(http[^"]*)"', links)) == {"https://example.invalid/", "https://doi.org/10.1000/x"}


@together
def test_the_two_lists_of_references_are_one(home):
    for text in both(home / "report"):
        assert "Smith et al. (2020) say (see also Maunder and Punt 2004; Wood 2003; Harley et al. 2001)" in text
        assert "Smith, J., Berg, P. and Øst, O. 2020. Counting cod. Fish 3: 1–9. doi:10.1000/x." in text
        assert text.count("Wood, S. N. 2003") == text.count("Maunder, M. N. and") == 1 and "Never cited" not in text
        order = [text.index(name) for name in ("Harley, S. J.", "Maunder, M. N.", "Smith, J.", "Wood, S. N.")]
        assert order == sorted(order)


@together
def test_the_indices_are_on_one_scale_with_a_verdict_and_reasons(home):
    table = pd.read_csv(home / "report/indices.csv")
    logs = np.log(table.pivot(index="year", columns="name", values="index"))
    assert set(logs) == {"Standardized catch rate", "Last year", "Agency north", "Agency south", "Survey's total"}
    np.testing.assert_allclose(logs.sub(logs["Standardized catch rate"], axis="index").mean(), 0, atol=1e-9)
    for text in (*both(home / "report"), " ".join(shown(home / "report/index.html").split())):
        assert re.search(r"“last year” changes by \+30.0% a year, against \S+ for [^.]*\. The two trends differ", text)
        assert "Only “last year” covers 1994-1995." in text and "They are based on different records" in text
    columns = list(pd.read_csv(home / "report/standardization/compare.csv"))
    assert columns[4:] == ["last year", "agency north", "agency south"]


@together
def test_a_new_text_and_template_need_no_new_fit(home, tmp_path):
    home = shutil.copytree(home, tmp_path / "study", ignore=shutil.ignore_patterns("report"))
    (home / "s.yml").write_text("text: paper.md\nsurvey_index: {data: simulated_survey, strata: simulated_strata}\n")
    (home / "paper.md").write_text("Just a line.")
    cpue("report", "s.yml", cwd=home)
    assert "1 Introduction Just a line." in both(home / "report")[1] and not (home / "report/indices.csv").exists()
    template = docx.Document()
    template.styles["Heading 1"].font.name, template.styles["Caption"].font.size = "Agency Sans", Pt(7)
    template.sections[0].header.paragraphs[0].text = "Agency document 12"
    template.save(home / "agency.docx")
    (home / "s.yml").write_text((home / "s.yml").read_text() + "template: agency.docx\n")
    (home / "paper.md").write_text("## Abstract\n\nMine alone, with {{ survey_index.flags }} flagged.")
    assert " done in " not in cpue("report", "s.yml", cwd=home).stderr
    document, text = docx.Document(home / "report/paper.docx"), both(home / "report")[1]
    assert re.search(r"Abstract Mine alone, with [\w ]+ flagged\. 1 Data", text) and "a year, 95% interval" in text
    assert document.styles["Heading 1"].font.name == "Agency Sans" and document.styles["Caption"].font.size == Pt(7)
    assert document.sections[0].header.paragraphs[0].text == "Agency document 12" and document.inline_shapes


@pytest.mark.parametrize(
    ("text", "more", "words"),
    [
        ("{{ standardization.trned }}", "", "Did you mean 'trend'"),
        ("{{ standardisation.trend }}", "", "Did you mean 'standardization.trend'"),
        ("{{ standardization.figure.indx }}", "", "Did you mean 'figure.index'"),
        ("{{ survey_index.trend }}", "", "which the study lacks"),
        ("{{ 7*7 }} {{ standardization.__class__ }}", "", r"(?s)7\*7.*is not a name.*__class__"),
        ("[@mauder]", "", "Did you mean 'maunder'"),
        ("", "bibliography: none.bib", "which is not a file"),
        ("@article{a, title = {", "bibliography: paper.md", "was not read"),
        ("", "template: paper.md", "not a Word file"),
    ],
)
def test_a_mistake_is_refused_before_any_fit(tmp_path, text, more, words):
    (tmp_path / "paper.md").write_text(text)
    (tmp_path / "s.yml").write_text(f"text: paper.md\n{more}\nstandardization: {{data: simulated_logbook}}")
    with pytest.raises(InputError, match=words):
        study.load(tmp_path / "s.yml")


@pytest.mark.xdist_group("example")
def test_all_that_a_section_offers_has_a_name(example_report):
    files = list(example_report.glob("*/paper.json"))
    assert {file.parent.name for file in files} == {name for name, each in registry.SECTIONS.items() if each.in_paper}
    for file in files:
        draft = json.loads(file.read_text(encoding="utf-8"))
        exhibits = {
            block["name"].replace(" ", ".") for blocks in draft["parts"].values() for block in blocks if "name" in block
        }
        offered = {name for name in {*exhibits, *draft["values"]} if not re.search(r"cdi_|^index\.", name)}
        assert offered <= set(names.of_section(file.parent.name))


@together
def test_indices_of_one_file_are_told_apart_by_their_records(tmp_path):
    hauls = read_table("simulated_survey").frame
    hauls.assign(depth=np.where(hauls["stratum"] == hauls["stratum"].iloc[0], 400, 100)).to_csv(
        tmp_path / "simulated.csv"
    )
    read_table("simulated_strata").frame.to_csv(tmp_path / "strata.csv", index=False)
    (tmp_path / "s.yml").write_text(
        "confidential: false\nsurvey_index: {data: simulated.csv, strata: strata.csv}\n"
        "standardization: {data: simulated.csv, family: tweedie, where: {depth: {max: 200}}}"
    )
    cpue("report", "s.yml", cwd=tmp_path)
    text = both(tmp_path / "report")[0]
    assert (
        f"total uses {len(hauls):,} of the records" in text
        and "is restricted to records where depth is at most 200" in text
    )
    assert "depths of 100 to 400 for the survey's total, and of 100 to 100 for the standardized" in text
