"""The manifests and the docs' commands, on a real API server. It has no nodes, so no pod starts."""

import json
import os
import re
import secrets
import subprocess
from contextlib import ExitStack
from copy import deepcopy
from pathlib import Path

import pytest

from tests.support.deployment import DEPLOY, DISRUPTION_BUDGET, MANIFESTS, ROOT, STATEFUL_SET
from tests.support.servers import free_address, running, wait_for
from tests.support.tools import output_of, program

APPLY = "kubectl apply --validate=strict --warnings-as-errors -f"
TEMPLATE = STATEFUL_SET["spec"]["template"]


def server_commands(folder, address, token):
    store, peers = (f"http://{free_address()}" for _ in range(2))
    (folder / "tokens.csv").write_text(f"{token},test,1,system:masters\n")
    output_of(
        "openssl", "ecparam", "-name", "prime256v1", "-genkey", "-out", folder / "accounts.key"
    )
    etcd = [
        program("etcd"),
        f"--listen-client-urls={store}",
        f"--advertise-client-urls={store}",
        f"--listen-peer-urls={peers}",
        f"--initial-advertise-peer-urls={peers}",
        f"--initial-cluster=default={peers}",
    ]
    api_server = [
        program("kube-apiserver"),
        f"--etcd-servers={store}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        "--endpoint-reconciler-type=none",
        f"--secure-port={address.partition(':')[2]}",
        "--cert-dir=.",
        "--token-auth-file=tokens.csv",
        "--service-cluster-ip-range=10.0.0.0/24",
        f"--service-account-issuer=https://{address}",
        "--service-account-key-file=accounts.key",
        "--service-account-signing-key-file=accounts.key",
    ]
    return etcd, api_server


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("kubernetes")
    (made / "deploy").symlink_to(DEPLOY)
    return made


@pytest.fixture(scope="module")
def shell(folder):
    """Runs a script whose kubectl works in a namespace of the restricted Pod Security level."""
    address, token = free_address(), secrets.token_hex()
    path = f"{Path(program('kubectl')).parent}{os.pathsep}{os.environ['PATH']}"
    variables = os.environ | {"PATH": path, "KUBECONFIG": "kubeconfig", "HOME": str(folder)}
    options = {"cwd": folder, "env": variables, "text": True}

    def run(script, stdin=None, check=True):
        command = ["bash", "-euo", "pipefail", "-c", script]
        done = subprocess.run(command, input=stdin, capture_output=True, **options)
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    run(f"""
        kubectl config set-cluster test --server https://{address}
        kubectl config set clusters.test.certificate-authority apiserver.crt
        kubectl config set-credentials test --token {token}
        kubectl config set-context test --cluster test --user test --namespace gnd
        kubectl config use-context test
    """)
    with ExitStack() as started:
        log = started.enter_context((folder / "servers.log").open("w"))
        servers = [
            started.enter_context(running(command, cwd=folder, stderr=log))
            for command in server_commands(folder, address, token)
        ]
        wait_for(lambda: run("kubectl get --raw /readyz", check=False).returncode, *servers)
        run("""
            kubectl create namespace gnd
            kubectl label namespace gnd pod-security.kubernetes.io/{enforce,warn}=restricted
            kubectl create serviceaccount default
        """)
        yield run


def pod(template):
    """What the StatefulSet's controller would create. Only pods are refused for their level."""
    claim = {"name": "state", "persistentVolumeClaim": {"claimName": "state-gnd-worker-0"}}
    spec = template["spec"] | {"volumes": [*template["spec"]["volumes"], claim]}
    metadata = template["metadata"] | {"name": "gnd-worker-0"}
    return json.dumps({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec})


def test_the_manifests_and_their_pod_are_accepted(shell):
    shell(f"{APPLY} '{MANIFESTS}'")
    shell(f"{APPLY} -", pod(TEMPLATE))
    labels = DISRUPTION_BUDGET["spec"]["selector"]["matchLabels"]
    selector = ",".join(f"{name}={value}" for name, value in labels.items())
    assert shell(f"kubectl get pods -o name -l {selector}").stdout == "pod/gnd-worker-0\n"


def test_a_misspelt_field_is_refused(shell):
    misspelt = MANIFESTS.read_text().replace("readOnlyRootFilesystem", "readOnlyRootFileSystem")
    done = shell(f"{APPLY} - --dry-run=server", misspelt, check=False)
    assert done.returncode and re.search("unknown field.*readOnlyRootFileSystem", done.stderr)


def test_a_pod_that_keeps_its_capabilities_is_refused(shell):
    template = deepcopy(TEMPLATE)
    del template["spec"]["containers"][0]["securityContext"]["capabilities"]
    done = shell("kubectl create --dry-run=server -f -", pod(template), check=False)
    assert done.returncode and 'violates PodSecurity "restricted' in done.stderr


def test_the_documented_commands_create_and_then_update(shell, folder):
    page = (ROOT / "docs/deploy.md").read_text(encoding="utf-8").partition("\n## Kubernetes")[2]
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    # The second file is too large for the annotation in which a plain `apply` keeps its copy.
    for content in "first", "second" * 100_000:
        (folder / "network.json").write_text(content)
        (folder / "ca.crt").write_text(content[:6])
        (folder / "kafka.env").write_text(f"GND_SASL_USERNAME={content[:6]}\n")
        shell(script)
        stored = json.loads(shell("kubectl get configmap gnd-networks -o json").stdout)
        assert stored["data"] == {"network.json": content}
    volumes = {volume["name"]: volume for volume in TEMPLATE["spec"]["volumes"]}
    (container,) = TEMPLATE["spec"]["containers"]
    shell(f"kubectl get secret {volumes['tls']['secret']['secretName']}")
    shell(f"kubectl get secret {container['envFrom'][0]['secretRef']['name']}")
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert f"GND_SSL_CA_FILE={mounts['tls']}/ca.crt" in page
