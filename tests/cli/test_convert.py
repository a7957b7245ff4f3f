import json

from typer.testing import CliRunner

from gnd_worker.cli.app import build_app
from gnd_worker.formats.networks.load import load_network


def convert(*arguments, **options):
    app = build_app(("convert",))
    return CliRunner().invoke(app, ["convert", *map(str, arguments)], **options)


def test_the_output_reads_back_as_the_same_network(tmp_path):
    table, output = tmp_path / "links.csv", tmp_path / "out.json"
    table.write_text("From;To;Capacity\nKöln;Bonn;2,5\nKöln;Bonn;\n", encoding="utf-8")
    assert convert(table, "-o", output, "--sigma", 30).exit_code == 0
    assert load_network(output) == load_network(table, sigma=30)


def test_standard_input_goes_to_standard_output():
    result = convert("-", "--alpha", 3, input="from,to\nOslo,Bergen\n")
    document = json.loads(result.stdout)
    assert document["links"] == [{"source": "Oslo", "target": "Bergen"}]
    assert document["default_cost"] == {"sigma": 0, "xi": 1, "alpha": 3}


def test_a_bad_file_leaves_the_output_alone(tmp_path):
    output = tmp_path / "out.json"
    output.write_text("kept")
    result = convert("-", "-o", output, input="from,to\nOslo,\n")
    assert "line 2" in str(result.exception)
    assert output.read_text() == "kept"
