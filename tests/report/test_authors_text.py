"""The author's text arrives as pandoc alone would render it. The sections are those that a release stored."""

import io
import random
import re
import zipfile
from dataclasses import dataclass
from html import unescape

import docx
import pytest
from PIL import Image
from released import COMMITS, stored
from support import in_word, shown

from cpue_helpers import InputError
from cpue_helpers.core.masking import Mask
from cpue_helpers.core.section import Record
from cpue_helpers.report import bibliography, pandoc, paper, references, study, word
from cpue_helpers.report.jobs import Outcome
from cpue_helpers.report.rendering import render

# Invented works, in the forms that those programs export. The one by Francis is among ours.
ZOTERO = r"""
@article{quill_atlantic_2011,
	title = {Atlantic cod (\textit{{Gadus} morhua}) in the {North} {Sea}: {CO}$_{\textrm{2}}$ and 40\% more},
	volume = {68},
	url = {https://example.invalid/a%20b_c},
	doi = {10.1000/a_b},
	abstract = {We found 5\% more @ sea.},
	language = {en},
	number = {6},
	urldate = {2024-01-15},
	journal = {Journal of Invented Fisheries},
	author = {Quill, Ann B. and de la Mare, William K.},
	month = jul,
	year = {2011},
	note = {Publisher: Invented Press
\_eprint: https://example.invalid/x.pdf},
	pages = {1124--1138},
	file = {Full Text:C\:\\Users\\me\\Zotero\\a.pdf:application/pdf},
}

@incollection{oak_chapter_2003,
	location = {Oslo},
	edition = {3},
	title = {Herring ({\textless}i{\textgreater}Clupea{\textless}/i{\textgreater}) off Norway},
	pages = {3--9},
	booktitle = {Big Book of Fish},
	publisher = {Invented Press},
	author = {Oak, Ada},
	editor = {Hill, Bo and van der Berg, Al},
	date = {2003-05-01},
	langid = {english},
}
"""
SCHOLAR = r"""
@article{de2020atlantic,
  title={Atlantic cod (Gadus morhua) in the North Sea, CO$_2$ and a 5% rise: is it real?},
  author={de la Mare, William K and Myers, RA and Lake Jr, Miguel and M{\"u}ller, Jean-Paul and others},
  journal={Invented research},
  volume={70},
  number={2-3},
  pages={141--159},
  year={2020},
  publisher={Invented Press}
}

@article{francis2011data,
  title={Data weighting in statistical fisheries stock assessment models},
  author={Francis, RIC Chris},
  journal={Canadian Journal of Fisheries and Aquatic Sciences},
  volume={68},
  number={6},
  pages={1124--1138},
  year={2011}
}
"""
TYPED = r"""
% A comment, 100% ignored
@techreport{report, author={Francis, R. I. C. C.}, year={2011b}, title={An invented report}, institution={Ministry},
  series={Assessment Report}, number={2011/12}, pages={45}, note={Unpublished; held in Wellington}}
@article{soon, author={Ash, B.}, year={in press}, title={Soon}, journal={Fish}, doi={https://doi.org/10.1000/s}}
@article{sooner, author={Ash, B.}, pubstate={inpress}, title={Sooner}, journal={Fish}}
@book{edited, editor={A. van der Berg and B. Hill}, title={The North Sea}, edition={Second}, year=2001, publisher={P}}
@misc{ices, author={{Council for the Sea}}, title={Advice}, url={https://example.invalid/5%20b}}
@article{francis, author={Francis, Zoe}, year=1999, title={Another work under our key}, journal={Fish}}
@article{online, author={Bentley, Nokome and Kendrick, Terese H and Starr, Paul J and Breen, Paul A}, year=2011,
  title={Influence Plots and Metrics: Tools for Better Understanding Fisheries Catch-per-unit-effort Standardisations}}
"""
LIBRARY = ZOTERO + SCHOLAR + TYPED
OURS = ["Summary", "1 Data", "2 Methods", "3 Results", "4 Checks", "5 Sensitivity"]


@dataclass
class Written:
    html: str
    texts: list[str]  # of the page and of the Word file
    document: docx.document.Document
    notes: list[str]

    def headings(self, level):
        found = [each.text for each in self.document.paragraphs if each.style.name == f"Heading {level}"]
        on_page = re.findall(rf"<h{level + 1}[^>]*>(.*?)</h", self.html)
        assert found == [unescape(re.sub("<[^>]+>", "", each)) for each in on_page]
        return found

    @property
    def references(self):
        return re.findall(r'<p class="reference">(.*)</p>', re.sub("</?a( [^>]*)?>", "", self.html))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return stored("1.2.0", tmp_path_factory.mktemp("stored")) / "report"


@pytest.fixture
def write(report, tmp_path):
    def written(text, more="", library=("refs.bib", LIBRARY), mask=None, folder=report):
        keys = f"stock: Cod\ntext: paper.md\nbibliography: {library[0]}\n{more}\n"
        keys += "survey_index: {data: simulated_survey, strata: simulated_strata}"
        for name, content in dict([("s.yml", keys), ("paper.md", text), library]).items():
            (tmp_path / name).write_bytes(content.encode())
        outcomes = [Outcome("survey_index", record=Record.load(folder / "survey_index"))]
        made = paper.assemble(study.load(tmp_path / "s.yml"), outcomes, folder, mask or Mask())
        (page := tmp_path / "paper.html").write_bytes(render("paper.html", title=made.title, paper=made))
        (file := tmp_path / "paper.docx").write_bytes(word.document(made))
        texts = [" ".join(each.split()) for each in (shown(page), in_word(file))]
        return Written(page.read_text(encoding="utf-8"), texts, docx.Document(file), made.notes)

    return written


def by_pandoc(text, form):
    return pandoc.run("--from=markdown", f"--to={form}", "--wrap=none", "--output=-", given=text.encode())


def letters(paragraph):
    """Each of a Word paragraph's letters, with its type."""
    kinds = ("italic", "bold", "superscript", "subscript", "strike", "small_caps")
    return [(each, *(bool(getattr(run.font, k)) for k in kinds)) for run in paragraph.runs for each in run.text]


@pytest.mark.slow
def test_random_text_is_as_pandoc_renders_it_in_paragraphs_headings_captions_and_cells(write, tmp_path):
    pieces = [
        "*Gadus morhua*",
        "**bold**",
        '"quoted *well*"',
        "it's",
        "km^2^",
        "CO~2~",
        "~~gone~~",
        "a -- b...",
        "Łódź",
    ]
    pieces += ["40 mm", "R&D", "1 < 2", r"\$5", r"\@sea", "`a_b`", "[Small]{.smallcaps}", "a_b_c", "50%", "(a)", "'x',"]
    choose = random.Random(1)
    lines = [f"Line{i} " + " ".join(choose.sample(pieces, 6)) + " end" for i in range(40)]
    forms = ["{}", "## {}", "![{}](a.png)", "| A |\n|---|\n| {} |", "> {}", "- {}", "# {}", "Term\n:   {}"]
    Image.new("RGB", (30, 10)).save(tmp_path / "a.png")
    made = write("Opening [@report].\n\n" + "\n\n".join(forms[i % 8].format(line) for i, line in enumerate(lines)))
    cells = [each for table in made.document.tables for each in table.cell(1, 0).paragraphs]
    expected = docx.Document(io.BytesIO(by_pandoc("\n\n".join(lines), "docx"))).paragraphs
    html = re.findall("<p>(.*)</p>", by_pandoc("\n\n".join(lines), "html").decode())
    assert len(html) == len(expected) == 40 and not made.notes
    for i in range(40):
        (found,) = [each for each in [*made.document.paragraphs, *cells] if f"Line{i} " in each.text]
        assert html[i] in made.html and letters(found)[-len(expected[i].text) :] == letters(expected[i])


def test_headings_and_captions_keep_equations_citations_notes_and_cross_references(write, tmp_path):
    Image.new("RGB", (30, 10)).save(tmp_path / "a.png")
    line = "$B_0$ of {{ stock }} [@maunder] in {{ survey_index.figure.index }}^[A note.]"
    made = write(f"# On {line} {{#on}}\n\n![Of {line}](a.png){{#map}}\n\nSee [](#map), [above](#on) and part [](#on).")
    for text in made.texts:
        assert len(re.findall(r"(1 On|Figure 2\. Of) (B0)? ?of Cod \(Maunder and Punt 2004\) in Figure 1", text)) >= 2
        assert "See Figure 2, above and part 1." in text
    for opening in ("1 On", "Figure"):
        xml = next(p._p.xml for p in made.document.paragraphs if p.text.startswith(opening) and "Cod" in p.text)
        assert all(each in xml for each in ("<m:oMath", "REF figure_1", "footnoteReference"))
    ids = re.findall(r' id="((?!glyph)[^"]+)"', made.html)
    assert set(re.findall(r'<a href="#([^"]+)"', made.html)) <= set(ids) and len(ids) == len(set(ids))
    assert made.html.count("A note.") == 2 and not made.notes


def test_comments_are_never_published_or_checked(write, tmp_path):
    text = (
        "<!-- SECRET: ask @bob about {{ nothing }} -->\n\n# <!-- SECRET --> 1. Introduction <!-- SECRET -->\n\n"
        "One <!-- SECRET\n\n# SECRET\n\n--> two.[^1] `<!-- code -->`\n\n- item <!-- SECRET -->\n\n"
        "| a |\n|---|\n| b <!-- SECRET --> |\n\n<pre><!-- SECRET -->x</pre>\n\n[^1]: Note <!--- SECRET --->\n"
    )
    made = write(text)
    with zipfile.ZipFile(tmp_path / "paper.docx") as archive:
        assert "SECRET" not in made.html and not any(b"SECRET" in archive.read(name) for name in archive.namelist())
    assert all("1 Introduction One two." in each and "<!-- code -->" in each for each in made.texts)
    with pytest.raises(InputError, match="The comment 'ask Bob' has no end"):
        write("Text <!-- ask Bob\n\nMore text.")


def test_a_live_number_leaves_a_tables_cells_where_they_were(write):
    text = """
  Name   Value                          Unit
  -----  -----------------------------  -----
  Hauls  {{ survey_index.records }}     one
  Stock  {{stock}}                      two

+-------+----------------------------+------+
| Name  | Value                      | Unit |
+=======+============================+======+
| Hauls | {{                         | one  |
|       | survey_index.records }}    |      |
+-------+----------------------------+------+
| Stock | {{ stock }}                | two  |
+-------+----------------------------+------+
"""
    made = write(text)
    expected = [["Name", "Value", "Unit"], ["Hauls", "1,936", "one"], ["Stock", "Cod", "two"]]
    assert [[[cell.text for cell in row.cells] for row in each.rows] for each in made.document.tables[:2]] == [
        expected
    ] * 2
    assert made.texts[0].count("Hauls | 1,936 | one | Stock | Cod | two") == 2


def test_only_a_sections_number_is_taken_from_a_heading(write):
    typed = ["# 1 Introduction", "## 40 mm mesh", "## 1.2 Gear", "## 2.5 cm hooks", "## 12 Vessels", "# 2 The fleet"]
    typed += ["## **2.1 Boats**", "# 1996 and after", "# 30 Years of fishing", "# Aside {-}", "# 7. References"]
    made = write("\n\nText.\n\n".join(typed))
    assert made.headings(2) == ["1.1 40 mm mesh", "1.2 Gear", "1.3 2.5 cm hooks", "1.4 12 Vessels", "2.1 Boats"]
    assert made.headings(1)[2:6] == ["2 The fleet", "3 1996 and after", "4 30 Years of fishing", "Aside"]
    assert made.headings(1)[-3] == "References"


@pytest.mark.parametrize("mark", ["#", "##"])
@pytest.mark.parametrize("title", ["", "cod in 4x", "Another"])
def test_a_title_heads_the_paper_and_its_parts_take_their_places(write, mark, title):
    parts = ["Background", "Materials & methods", "Results and Discussion", "Summary and conclusions", "Annex 1"]
    text = "---\r\ntitle: Cod: an index\r\n---\r\n\r\n# *Cod* in 4X\r\n\r\n"
    made = write(text + "".join(f"{mark} {each}\r\n\r\nMine.\r\n\r\n" for each in parts), title and f"title: {title}")
    assert made.headings(1) == [
        *("Summary", "1 Background", "2 Data", "3 Materials & methods", "4 Results and Discussion", "5 Checks"),
        *(
            "6 Sensitivity",
            "7 Summary and conclusions",
            "References",
            "Index table",
            "Appendix: diagnostics",
            "Annex 1",
        ),
    ]
    top = [(each.style.name, each.text) for each in made.document.paragraphs[:2]]
    if title == "Another":
        assert top == [("Title", "Another"), ("Subtitle", "Cod in 4X")] and "<h1>Another</h1>" in made.html
    else:
        assert top[0] == ("Title", "Cod in 4X") and re.findall("<h1>(.*)</h1>", made.html) == ["<em>Cod</em> in 4X"]
    assert all(each.count("Mine.") == 5 and "Cod: an index" not in each for each in made.texts)


@pytest.mark.slow
def test_no_heading_or_text_is_lost_in_any_order(write):
    names = ["Abstract", "Summary", "Introduction", "Data", "Methods", "Methodology", "Results", "Other", "Discussion"]
    for seed in range(3):
        order = random.Random(seed).sample([*names, "Literature cited", "Appendix", "Thanks"], 12)
        made = write("Opening.\n\n" + "".join(f"# {each}\n\nOn {each}.\n\n## Under {each}\n\n" for each in order))
        assert sum(each.endswith("Introduction") for each in made.headings(1)) == 1
        for name in order:
            assert any(each.endswith(name) for each in made.headings(1))
            assert all(f"On {name}." in each and f"Under {name}" in each and "Opening." in each for each in made.texts)


def test_references_are_as_they_were_exported_or_typed(write):
    made = write(
        "@quill_atlantic_2011, [@oak_chapter_2003; @de2020atlantic, p. 3]; [@soon; @sooner; @edited; @ices; @report]."
    )
    assert made.references == [
        "Ash, B. in press-a. Soon. Fish. doi:10.1000/s.",
        "Ash, B. in press-b. Sooner. Fish.",
        "Council for the Sea undated. Advice. https://example.invalid/5%20b.",
        "de la Mare, W. K., Myers, R. A., Lake, M., Jr., Müller, J.-P. and others 2020. Atlantic cod (Gadus morhua) in "
        "the North Sea, CO<sub>2</sub> and a 5% rise: is it real? Invented research 70(2-3): 141–159.",
        "Francis, R. I. C. C. 2011a. An invented report. Assessment Report 2011/12. Ministry. 45 pp. Unpublished; held "
        "in Wellington.",
        f"Francis, R. I. C. C. 2011b. {references.WORKS['francis'][3]}",
        "Oak, A. 2003. Herring (<em>Clupea</em>) off Norway. In Hill, B. and van der Berg, A. (eds), Big Book of Fish, "
        "3rd edition, pp. 3–9. Invented Press, Oslo.",
        "Quill, A. B. and de la Mare, W. K. 2011. Atlantic cod (<em>Gadus morhua</em>) in the North Sea: "
        "CO<sub>2</sub> and 40% more. Journal of Invented Fisheries 68(6): 1124–1138. doi:10.1000/a_b.",
        "van der Berg, A. and Hill, B. (eds) 2001. The North Sea. Second edition. P.",
    ]
    listed = [each for each in made.document.paragraphs if each.style.name == "Bibliography"]
    assert [each.text for each in listed] == [re.sub("<[^>]+>", "", each) for each in made.references]
    assert "".join(run.text for run in listed[7].runs if run.italic) == "Gadus morhua"
    for text in made.texts:
        assert "Quill and de la Mare (2011), (Oak 2003; de la Mare et al. 2020, p. 3); (Ash in press-a; Ash in " in text
        assert "Sea undated; Francis 2011a)." in text and "should assume (Francis 2011b)" in text


def test_a_work_that_we_cite_too_is_listed_once_and_another_under_its_key_is_not_ours(write):
    made = write("@francis2011data; @francis; @online and @bentley.")
    assert [re.match(r"(\w+).*? (\d{4}\w?)\.", each).groups() for each in made.references] == [
        ("Bentley", "2011"),
        ("Francis", "2011"),
        ("Francis", "1999"),
    ]
    for text in made.texts:
        assert "Francis (2011); Francis (1999); Bentley et al. (2011) and Bentley et al. (2011)." in text
        assert "should assume (Francis 2011)" in text


def test_our_works_read_alike_with_and_without_citeproc():
    wanted = [(key, bracketed) for key in references.WORKS for bracketed in (True, False)]
    _, citations, entries = bibliography.cited([], wanted, {})
    assert citations == [references.citation(*each) for each in wanted]
    assert list(map(pandoc.plain, entries)) == references.entries(set(references.WORKS))


def test_a_bibliography_in_csl_json(write):
    text = """[{"id": "a", "type": "article-journal", "title": "Cod (<i>Gadus</i>) off Norway", "DOI": "10.1000/a",
      "author": [{"family": "Mare", "given": "Bo", "non-dropping-particle": "de la"}], "container-title": "Fish",
      "issued": {"date-parts": [["2020", 3]]}}]"""
    expected = "de la Mare, B. 2020. Cod (<em>Gadus</em>) off Norway. Fish. doi:10.1000/a."
    assert write("@a", library=("refs.json", text)).references[0] == expected


@pytest.mark.parametrize(
    ("size", "cm"),
    [("{width=50%}", 8), ("{width=2in}", 5.08), ("{height=6cm}", 4), ("", 5.08), ("{width=90cm}", 13.33)],
)
def test_a_photograph_is_upright_at_its_width_and_tells_nothing_of_the_camera(write, tmp_path, size, cm):
    photograph, exif = Image.new("RGB", (300, 200), "blue"), Image.Exif()
    photograph.paste("red", (0, 0, 100, 200))
    exif.update({0x112: 6, 0x13B: "SECRET"})  # The left edge is the top; and the photographer's name.
    (tmp_path / "my photos").mkdir()
    photograph.save(tmp_path / "my photos/a.JPG", exif=exif, dpi=(100, 100), comment="SECRET")
    made = write(f"![A boat](my%20photos/a.JPG){size}")
    shape = made.document.inline_shapes[1]
    assert (shape.width.cm, shape.height.cm) == pytest.approx((cm, 1.5 * cm), abs=0.02)
    share = re.search(r'src="data:image/jpeg;[^>]*width: ([\d.]+)%', made.html)[1]
    assert float(share) == pytest.approx(100 if "90" in size else cm / 0.16, abs=0.1)
    with zipfile.ZipFile(tmp_path / "paper.docx") as archive:
        (content,) = [archive.read(name) for name in archive.namelist() if name.endswith((".jpg", ".jpeg"))]
    assert Image.open(io.BytesIO(content)).getpixel((190, 10))[0] > 200 and b"SECRET" not in content


def test_likely_slips_are_warned_of_and_true_equations_are_not(write):
    slips = {
        "Price ($/kg) and cost ($/day).": "'$/kg) and cost ($' was read as mathematics",
        "From $5 a kilo to US$ 7.": "'$5 a kilo to US$' was read as mathematics",
        "$CV = {{ survey_index.cv }}$": "{{ survey_index.cv }} is inside an equation",
        "{{ stock } grew.": "A {{ has no }}",
        "<img src='a.png'>": "HTML is shown as text (<img>)",
        "[Our notes](notes.pdf)": "The link to notes.pdf",
    }
    notes = write("\n\n".join(slips)).notes
    assert len(notes) == len(slips) and all(any(each in note for note in notes) for each in slips.values())
    sound = (
        r"$5 to $10, \$/kg or \$/day; $C/E$, $[0, 1)$, $q E N$, $CPUE = catch / effort$, $\frac{{a}}{b}$; m<sup>2</sup>"
    )
    made = write(sound)
    assert not made.notes and "m<sup>2</sup>" in made.html and "$5 to $10, $/kg or $/day" in made.texts[1]


def test_hidden_labels_are_masked_wherever_the_author_puts_them(write, tmp_path):
    Image.new("RGB", (30, 10)).save(tmp_path / "a.png")
    name = "*Boreal* Zephyr"
    text = (
        f"# {name} title\n\n## Introduction\n\n### Of {name}\n\n**Kept** [Boreal](https://example.invalid) `Zephyr` "
        f"and $x$.^[{name}] [{name} in @a]\n\n![{name}](a.png){{alt='Boreal Zephyr'}}\n\n![Boreal\nZephyr](a.png)\n\n"
        f"| {name} |\n|---|\n| x |\n\n: {name}\n\n{name}\n:   x\n\n| {name}\n| x\n\nBoreal Zephyr^a^\n\n## {name}"
    )
    library = ("refs.bib", r"@book{a, author={Oak, A.}, year=2000, title={The \emph{Boreal} Zephyr}}")
    made = write(text, library=library, mask=Mask().add({"vessel": ["Boreal Zephyr"]}, scanned=["vessel"]))
    with zipfile.ZipFile(tmp_path / "paper.docx") as archive:
        everything = made.html + "".join(archive.read(each).decode() for each in archive.namelist() if ".xml" in each)
    assert not re.search("(?i)boreal|zephyr", everything)
    assert "<strong>Kept</strong>" in made.html and all("Kept [hidden] and" in each for each in made.texts)


@pytest.mark.parametrize("version", [each for each in COMMITS if each != "1.0.0"])
def test_the_drafts_of_each_release_still_make_a_paper(write, tmp_path, version):
    made = write("# Discussion\n\nAs @maunder say.", folder=stored(version, tmp_path / "old") / "report")
    assert made.headings(1)[:7] == [*OURS, "6 Discussion"]
    assert all("As Maunder and Punt (2004) say." in each and "Figure 1. " in each for each in made.texts)
