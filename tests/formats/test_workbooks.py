"""What a sheet shows besides its values: errors, units, hidden rows, merged and stray cells."""

import zipfile
from pathlib import Path

import openpyxl
import pytest

from gnd_worker.formats.networks.load import load_network
from gnd_worker.model.errors import InputError

ODF = " ".join(
    f'xmlns:{prefix}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for prefix, name in [
        ("number", "datastyle"),
        *((n, n) for n in ("office", "table", "text", "style")),
    ]
)


def ods(path, rows):
    """The third column's format is `0 "Gbit/s"`."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"""<office:document-content {ODF}><office:automatic-styles>
            <number:number-style style:name="N1"><number:number/><number:text> Gbit/s</number:text>
            </number:number-style><style:style style:name="rate" style:data-style-name="N1"/>
            </office:automatic-styles><office:body><office:spreadsheet><table:table table:name="S">
            <table:table-column table:number-columns-repeated="2"/>
            <table:table-column table:default-cell-style-name="rate"/>
            {row(text("from"), text("to"), text("capacity"))}{"".join(rows)}
            </table:table></office:spreadsheet></office:body></office:document-content>""",
        )
    return path


def row(*cells, attributes=""):
    return f"<table:table-row {attributes}>{''.join(cells)}</table:table-row>"


def text(value, attributes=""):
    start = f'<table:table-cell office:value-type="string" {attributes}>'
    return f"{start}<text:p>{value}</text:p></table:table-cell>"


def number(value):
    return f'<table:table-cell office:value-type="float" office:value="{value}"/>'


def xlsx(path, number_format="General", **cells):
    book = openpyxl.Workbook()
    for values in (["from", "to", "capacity"], ["A", "B", 10], [None, "C", 40]):
        book.active.append(values)
    book.active.merge_cells("A2:A3")
    book.active.row_dimensions[3].hidden = True
    book.active["C2"].number_format = book.active["C3"].number_format = number_format
    for name, value in cells.items():
        book.active[name] = value
    book.save(path)
    return path


def merged_ods(path):
    first = row(text("A", 'table:number-rows-spanned="2"'), text("B"), number(10))
    hidden = 'table:visibility="collapse"'
    return ods(
        path, [first, row("<table:covered-table-cell/>", text("C"), number(40), attributes=hidden)]
    )


XLS = Path(__file__).with_name("two_sheets.xls")


@pytest.mark.parametrize(
    "write", [merged_ods, lambda path: xlsx(path, '0 "Gbit/s"'), lambda _: f"{XLS}#Sheet"]
)
def test_merged_cells_units_in_formats_and_hidden_rows(tmp_path, caplog, write):
    network = load_network(write(tmp_path / "book"))
    assert (network.link_ids(), network.unit) == (["A-B", "A-C"], "Gbit/s")
    assert [link.capacity for link in network.links] == [10, 40]
    assert "1 hidden rows are read too, from row 3" in caplog.text


@pytest.mark.parametrize("code", ['0.0,, "Mbit/s"', '[>=1000]0,"G";0"M"', '0"k"'])
def test_a_format_that_may_scale_the_number_gives_no_unit(tmp_path, caplog, code):
    assert load_network(xlsx(tmp_path / "book", code)).unit is None
    assert "the unit in the number format of C2 is not used" in caplog.text


@pytest.mark.parametrize("error", ["#REF!", "#N/A", "#DIV/0!", "#NAME?"])
def test_a_formulas_error_is_refused_by_its_cell(tmp_path, file, error):
    failed = text(error, 'table:formula="of:=NA()" office:string-value=""')
    for path in (
        xlsx(tmp_path / "book.xlsx", C2=error),
        ods(tmp_path / "book.ods", [row(text("A"), text("B"), failed)]),
        file(f"from,to,capacity\nA,B,{error}\n"),
    ):
        with pytest.raises(InputError, match=f"cell C2, under 'capacity', holds the error {error}"):
            load_network(path)


def test_an_error_in_xls_or_in_a_name_is_refused_and_one_in_a_note_is_not(tmp_path):
    with pytest.raises(InputError, match=r"cell C2, .* #DIV/0!"):
        load_network(f"{XLS}#Broken")
    with pytest.raises(InputError, match="cell B3, under 'to'"):
        load_network(xlsx(tmp_path / "book", B3="#REF!"))
    assert len(load_network(xlsx(tmp_path / "book", D1="note", D2="#REF!")).links) == 2


def test_a_stray_cell_is_refused_before_the_sheet_is_laid_out(tmp_path):
    with pytest.raises(InputError, match="reaches row 1048576 and column S"):
        load_network(xlsx(tmp_path / "book.xlsx", S1048576="x"))
    gap = row("<table:table-cell/>", attributes='table:number-rows-repeated="1048574"')
    far = row('<table:table-cell table:number-columns-repeated="16383"/>', text("x"))
    with pytest.raises(InputError, match="reaches row 1048576 and column XFD"):
        load_network(ods(tmp_path / "book.ods", [gap, far]))


def test_a_sparse_matrix_is_not_taken_for_stray_cells(tmp_path):
    book = openpyxl.Workbook()
    for at in range(2, 352):
        book.active.cell(1, at, f"n{at}")
        book.active.cell(at, 1, f"n{at}")
        book.active.cell(at, at % 350 + 2, 1)
    book.save(tmp_path / "book.xlsx")
    assert len(load_network(tmp_path / "book.xlsx").links) == 350
