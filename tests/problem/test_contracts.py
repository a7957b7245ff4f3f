"""A kind, a constraint or a policy that lacks a part fails here."""

import ast
import re
from pathlib import Path

import pytest

import gnd_worker
from gnd_worker.model.requests import REQUEST_MODELS, CustomRequest, Demanding, Placeable
from gnd_worker.policies import policy_named
from gnd_worker.policies.contract import Policy
from gnd_worker.policies.names import PolicyName
from gnd_worker.problem.constraints import CONSTRAINTS
from gnd_worker.problem.constraints.contract import Constraint
from gnd_worker.problem.kinds import KINDS
from gnd_worker.problem.kinds.contract import Kind

SOURCE = Path(gnd_worker.__file__).parent
PARTS = [
    *((Kind, type(kind)) for kind in KINDS),
    *((Constraint, type(constraint)) for constraint in CONSTRAINTS),
    *((Policy, policy_named(name)) for name in PolicyName),
]


def missing_parts(contract, part):
    facts = [name for name in contract.__annotations__ if not hasattr(part, name)]
    return sorted({*facts, *part.__abstractmethods__})


@pytest.mark.parametrize(("contract", "part"), PARTS, ids=lambda item: item.__name__)
def test_each_has_every_part_of_its_contract(contract, part):
    assert missing_parts(contract, part) == []


def test_a_missing_part_is_noticed():
    class Half(Constraint):
        field = "half"

        def resolve(self, given, names):
            return given

    assert missing_parts(Constraint, Half) == ["explain", "may_repeat", "may_take_long", "narrow"]


@pytest.mark.parametrize(
    ("folder", "listed"),
    [("kinds", [kind.name for kind in KINDS]), ("constraints", [c.field for c in CONSTRAINTS])],
)
def test_each_module_is_listed(folder, listed):
    modules = {path.stem for path in (SOURCE / "problem" / folder).glob("*.py")}
    assert modules - {"__init__", "contract"} == set(listed)


def test_each_policy_goes_by_its_listed_name():
    assert [policy_named(name).name for name in PolicyName] == list(PolicyName)


def test_each_message_that_asks_for_resources_has_a_kind():
    models = {name: m for name, m in REQUEST_MODELS.items() if issubclass(m, Demanding)}
    assert {kind.name: kind.model for kind in KINDS} == {**models, "custom": CustomRequest}


def test_no_field_of_a_message_is_ignored():
    """An optional field is either common to all kinds, or a constraint."""
    optional = {
        name
        for kind in KINDS
        for name, field in kind.model.model_fields.items()
        if not field.is_required() and name not in {"kind", *Placeable.model_fields}
    }
    assert optional == {constraint.field for constraint in CONSTRAINTS}


def test_no_other_file_names_a_policy():
    member = re.compile(rf"PolicyName\.({'|'.join(name.name for name in PolicyName)})\b")
    for path in SOURCE.rglob("*.py"):
        for name in member.findall(path.read_text()):
            home = path.relative_to(SOURCE).with_suffix("").parts[:2]
            assert home in {("policies", "names"), ("policies", name.lower())}, path


@pytest.mark.parametrize(
    "room", ["relaxation", "survival", "bound", "planner", "loads", "policies", "stream"]
)
def test_no_room_between_the_problem_and_the_worker_names_a_kind_or_constraint(room):
    names = {kind.name for kind in KINDS} | {constraint.field for constraint in CONSTRAINTS}
    for path in (SOURCE / room).rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text()))
        assert not names & {node.value for node in nodes if isinstance(node, ast.Constant)}, path
