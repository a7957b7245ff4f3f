import json
import re
import shutil
import subprocess
import sys

import pytest
import yaml

from gnd_worker.stream.settings import WorkerSettings
from tests.support.deployment import (
    COMPOSE,
    DEPLOY,
    ROOT,
    SERVICE,
    STATEFUL_SET,
    environment,
    image_variables,
    instructions,
    service_variables,
)
from tests.support.tools import output_of

POD = STATEFUL_SET["spec"]["template"]
(CONTAINER,) = POD["spec"]["containers"]
POD_VARIABLES = {variable["name"]: variable["value"] for variable in CONTAINER["env"]}


def test_compose_accepts_the_file_and_keeps_it_pinned_and_private():
    services = yaml.safe_load(output_of("docker-compose", "config", cwd=ROOT))["services"]
    assert set(services) == {"kafka", "worker", "traffic", "prometheus", "grafana"}
    images = [service["image"] for service in services.values() if "build" not in service]
    assert all(re.search(r":v?\d+\.\d+\.\d+", name) for name in [*images, instructions("FROM")[0]])
    for service in COMPOSE["services"].values():
        for port in service.get("ports", ()):
            assert port.startswith("127.0.0.1:")
            assert "healthcheck" in service
        for volume in service.get("volumes", ()):
            source = volume.partition(":")[0]
            assert source in COMPOSE["volumes"] or (ROOT / source).is_dir()


@pytest.mark.parametrize("variables", [service_variables("worker"), POD_VARIABLES])
def test_the_worker_takes_the_variables_that_it_is_given(variables, monkeypatch):
    for name, value in (image_variables() | variables).items():
        if name.startswith("GND_"):
            assert name.removeprefix("GND_").lower() in WorkerSettings.model_fields
            monkeypatch.setenv(name, value)
    settings = WorkerSettings.load({})
    port = int(settings.listen.rpartition(":")[2])
    assert instructions("EXPOSE") == [str(port)]
    assert CONTAINER["ports"][0]["containerPort"] == SERVICE["spec"]["ports"][0]["port"] == port
    assert f"worker:{port}" in (DEPLOY / "prometheus/prometheus.yml").read_text()
    assert settings.state_dir.is_relative_to(*instructions("VOLUME"))


def test_a_pod_can_write_where_the_image_does():
    mounts = {mount["mountPath"]: mount for mount in CONTAINER["volumeMounts"]}
    (claim,) = STATEFUL_SET["spec"]["volumeClaimTemplates"]
    assert mounts[instructions("VOLUME")[0]]["name"] == claim["metadata"]["name"]
    assert image_variables()["NUMBA_CACHE_DIR"].rpartition("/")[0] in mounts
    assert POD_VARIABLES["GND_NETWORK"].rpartition("/")[0] in mounts
    assert instructions("USER") == [
        "{runAsUser}:{fsGroup}".format(**POD["spec"]["securityContext"])
    ]
    assert SERVICE["spec"]["selector"] == POD["metadata"]["labels"]
    assert CONTAINER["args"] == json.loads(*instructions("CMD"))


def test_the_build_context_holds_what_the_dockerfile_copies():
    kept = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copies = [line.split()[:-1] for line in instructions("COPY") if "--from" not in line]
    assert sorted(kept) == sorted(source for sources in copies for source in sources)
    assert all((ROOT / source).exists() for source in kept)


def test_the_compile_step_leaves_no_kernel_for_a_request_to_wait_for():
    assert any("python /opt/gnd/compile_kernels.py" in line for line in instructions("RUN"))
    checker = ROOT / "tests/deploy/unused_kernels.py"
    printed = output_of(sys.executable, checker, DEPLOY / "compile_kernels.py")
    assert len(re.findall("^compiled ", printed, re.MULTILINE)) > 20
    assert re.findall("^unused (.*)", printed, re.MULTILINE) == []


@pytest.mark.parametrize("writable", [True, False])
def test_the_entry_point_brings_the_kernels_and_starts_gnd(tmp_path, writable):
    (tmp_path / "kernels/oracles").mkdir(parents=True)
    (tmp_path / "kernels/oracles/path.nbi").touch()
    if not writable:
        (tmp_path / "tmp").touch()
    cache = tmp_path / "tmp/kernels"
    done = subprocess.run(
        ["sh", shutil.copy(DEPLOY / "entrypoint.sh", tmp_path), "run", "--help"],
        env=environment(NUMBA_CACHE_DIR=str(cache)),
        capture_output=True,
        text=True,
        check=True,
    )
    assert "gnd run" in done.stdout
    assert (cache / "oracles/path.nbi").exists() == writable
    assert ("mount a writable /tmp" in done.stderr) != writable
