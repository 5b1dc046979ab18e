import kubernetes_validate
import pytest

from models.tariff.config_file import load_config
from tests.deploy.files import DEPLOY, STATEFUL_SET, dockerfile_steps, load, option
from tollsplit.commands import serve, worker

FOLDER = DEPLOY / "kubernetes"
KUSTOMIZATION = load(FOLDER / "kustomization.yaml")
POD = STATEFUL_SET["spec"]["template"]
(CONTAINER,) = POD["spec"]["containers"]


@pytest.mark.parametrize("name", KUSTOMIZATION["resources"])
def test_each_manifest_fits_the_strict_kubernetes_schema(name):
    manifest = load(FOLDER / name)
    kubernetes_validate.validate(manifest, "1.32", strict=True)
    manifest["spec"]["misspelt"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(manifest, "1.32", strict=True)


def test_the_service_and_the_disruption_budget_select_the_workers():
    service, budget = load(FOLDER / "service.yaml"), load(FOLDER / "disruption-budget.yaml")
    assert service["spec"]["selector"] == budget["spec"]["selector"]["matchLabels"] == POD["metadata"]["labels"]
    assert service["metadata"]["name"] == STATEFUL_SET["spec"]["serviceName"]
    assert budget["spec"]["maxUnavailable"] < STATEFUL_SET["spec"]["replicas"]


def test_only_readiness_waits_for_a_recovery():
    routes = {name: probe["httpGet"]["path"] for name, probe in CONTAINER.items() if name.endswith("Probe")}
    assert routes == {"startupProbe": "/healthz", "livenessProbe": "/healthz", "readinessProbe": "/readyz"}


def test_the_worker_takes_the_arguments_and_finds_its_files_where_they_are_mounted():
    name, *arguments = CONTAINER["args"]
    given = worker.command.make_context(name, arguments).params
    mounted = {mount["name"]: mount["mountPath"] for mount in CONTAINER["volumeMounts"]}
    (claim,) = STATEFUL_SET["spec"]["volumeClaimTemplates"]
    assert str(given["data_dir"]) == mounted[claim["metadata"]["name"]]
    assert given["port"] == CONTAINER["ports"][0]["containerPort"]
    (file,) = KUSTOMIZATION["configMapGenerator"][0]["files"]
    assert option(CONTAINER["args"], "--config") == f"{mounted['config']}/{file}"
    assert list(load_config(FOLDER / file).states) == ["NY"]


def test_the_pod_runs_as_the_images_user_who_is_not_root():
    assert int(dict(dockerfile_steps())["USER"]) == POD["spec"]["securityContext"]["runAsUser"] > 0


def test_the_page_is_one_process_with_logins_and_its_service_reaches_it():
    page, service = load(FOLDER / "page.yaml")["spec"], load(FOLDER / "page-service.yaml")["spec"]
    (container,) = page["template"]["spec"]["containers"]
    name, *arguments = container["args"]
    given = serve.command.make_context(name, arguments).params
    mounted = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert (str(given["users"].parent), given["port"]) == (mounted["users"], container["ports"][0]["containerPort"])
    assert (page["replicas"], page["strategy"]["type"]) == (1, "Recreate")
    assert service["selector"] == page["template"]["metadata"]["labels"] != POD["metadata"]["labels"]
