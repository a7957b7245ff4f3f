import pytest

from gnd_worker.formats.plans import read_plan, write_plan
from gnd_worker.model.errors import InputError
from gnd_worker.model.plan import Plan, Stage

PLAN = Plan(network="n", expected_demand=0.1, stages=(Stage(up_to=2, switch_on=("Å-B",)),))


def test_a_plan_reads_back_the_same(tmp_path):
    write_plan(PLAN, tmp_path / "plan.json")
    assert read_plan(tmp_path / "plan.json") == PLAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"version": 2}', "upgrade gnd-worker"),
        ('{"links": []}', "not a plan"),
        (PLAN.model_dump_json().replace("up_to", "upto"), "did you mean 'up_to'"),
    ],
)
def test_a_bad_plan_is_refused(file, content, message):
    with pytest.raises(InputError, match=message):
        read_plan(file(content))
