"""Finds the reader for a network that is not JSON."""

from gnd_worker.formats.files.documents import DocumentForm, parse_xml
from gnd_worker.formats.files.hints import Hints
from gnd_worker.formats.files.source import Source, decode_document
from gnd_worker.formats.networks.draft import LINK_NUMBERS, Draft
from gnd_worker.formats.networks.readers import graph_files, ietf, instances, link_table
from gnd_worker.formats.networks.readers.link_table import (
    demand_column,
    link_heading,
    read_link_matrix,
    read_link_table,
)
from gnd_worker.formats.networks.topologies import Matrix
from gnd_worker.formats.tables.matrix import find_matrix
from gnd_worker.formats.tables.table import why_no_heading
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

_FORMS = (
    "give a table with a heading such as source,target, or JSON, GraphML, GML, DOT, RFC 8345,"
    " SNDlib or STP"
)


def read_other_form(data: bytes, form: DocumentForm | None, file: Source, draft: Draft) -> Matrix:
    """Fills the draft, and returns the demand matrix of a form that has one."""
    if form == "xml":
        return _read_xml(data, file, draft)
    text = decode_document(data, file)
    if form == "sndlib":
        return instances.parse_native(text, file.name).fill(draft)
    if form == "stp":
        instances.parse_stp(text, file.name).fill(draft)
    elif form == "gml":
        graph_files.read_gml(text, draft)
    elif form == "dot":
        from gnd_worker.formats.networks.readers.dot import read_dot

        read_dot(text, draft)
    else:
        _read_lines(text.split("\n"), draft)
    return {}


def network_sheet(file: Source, hints: Hints) -> Source:
    """The sheet of a workbook that holds the links."""
    from gnd_worker.formats.tables.workbook import chosen_sheet

    def fitness(lines: list[str]) -> int:
        heading = link_heading(lines, hints.columns)
        if find_matrix(lines, heading):
            return 1
        if heading is None or demand_column(heading):
            return 0
        return 1 if heading.fields.keys().isdisjoint(LINK_NUMBERS) else 2

    return chosen_sheet(file, "links", fitness)


def _read_xml(data: bytes, file: Source, draft: Draft) -> Matrix:
    root = parse_xml(data, file)
    if root.tag == "graphml":
        graph_files.read_graphml(root, draft)
    elif root.find(".//network-id") is not None or root.find(".//topology-id") is not None:
        networks = ietf.networks_in({root.tag: ietf.as_document(root)})
        ietf.read_ietf(networks, file.part, draft)
    elif root.tag == "network":
        return instances.parse_tree(root, file.name).fill(draft)
    else:
        raise InputError(f"{file.name}: XML with the root {quoted(root.tag)}; {_FORMS}")
    return {}


def _read_lines(lines: list[str], draft: Draft) -> None:
    heading = link_heading(lines, draft.hints.columns)
    if matrix := find_matrix(lines, heading):
        read_link_matrix(lines, matrix, draft)
    elif separator := link_table.edge_separator(lines, heading):
        link_table.read_edge_list(lines, separator, draft)
    elif heading:
        read_link_table(lines, heading, draft)
    elif cause := why_no_heading(lines, "link row", draft.hints.columns):
        raise InputError(f"{draft.file}: {cause}")
    else:
        first = next((line.strip() for line in lines if line.strip()), "")
        problem = f"no network found in what starts with {quoted(first)}"
        mend = f"{_FORMS}; other headings can be named with --column source=HEADING"
        raise InputError(f"{draft.file}: {problem if first else 'it is empty'}; {mend}")
