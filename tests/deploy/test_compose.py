import os
import re
import sys
import tomllib

from tests.deploy.files import (
    COMPOSE,
    DASHBOARD,
    DEPLOY,
    PROMETHEUS,
    ROOT,
    SERVICES,
    dockerfile_steps,
    load,
    option,
    succeeds,
)
from tests.support.kafka import needs_java
from tollsplit.demo.local_kafka import KAFKA_VERSION, QUICK_START, class_path


def mounts(service):
    return [volume.split(":")[:2] for volume in SERVICES[service].get("volumes", [])]


def in_checkout(service, path):
    """The file that a container sees at this path."""
    (found,) = [ROOT / (source + path[len(at) :]) for source, at in mounts(service) if f"{path}/".startswith(f"{at}/")]
    return found


def test_the_file_fits_the_compose_specification():
    schema = ("--builtin-schema", "vendor.compose-spec")
    assert "ok" in succeeds(sys.executable, "-m", "check_jsonschema", *schema, ROOT / "docker-compose.yml")


def test_every_image_is_pinned_and_kafka_is_the_version_that_the_tests_run():
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    images += [text.split()[0] for instruction, text in dockerfile_steps() if instruction == "FROM"]
    assert [image for image in images if not re.search(r":v?\d+\.\d+\.\d+", image)] == []
    assert f"apache/kafka:{KAFKA_VERSION}" in images


def test_every_service_has_a_health_check_and_ports_on_loopback_only():
    assert [name for name, service in SERVICES.items() if "healthcheck" not in service] == []
    assert {port.split(":")[0] for service in SERVICES.values() for port in service.get("ports", [])} == {"127.0.0.1"}


def test_state_is_in_named_volumes_and_every_other_mount_is_in_the_checkout():
    sources = {source for name in SERVICES for source, _ in mounts(name)}
    assert {source for source in sources if not (source.startswith("./") and (ROOT / source).exists())} == set(
        COMPOSE["volumes"]
    )
    assert ["kafka", SERVICES["kafka"]["environment"]["KAFKA_LOG_DIRS"]] in mounts("kafka")
    assert ["workers", option(SERVICES["worker"]["command"], "--data-dir")] in mounts("worker")
    assert ["prometheus", option(SERVICES["prometheus"]["command"], "--storage.tsdb.path")] in mounts("prometheus")


def test_nothing_stops_the_workers_from_scaling_and_prometheus_looks_them_all_up():
    worker = SERVICES["worker"]
    assert not {"ports", "container_name", "hostname"} & worker.keys()
    config_file = option(SERVICES["prometheus"]["command"], "--config.file")
    assert load(in_checkout("prometheus", config_file)) == PROMETHEUS
    ((lookup,),) = [job["dns_sd_configs"] for job in PROMETHEUS["scrape_configs"]]
    assert (lookup["names"], lookup["type"]) == (["worker"], "A")
    assert str(lookup["port"]) == option(worker["command"], "--port")


def test_kafka_advertises_one_address_to_containers_and_one_to_the_host():
    kafka = SERVICES["kafka"]
    advertised = re.findall(r"://([^,]+)", kafka["environment"]["KAFKA_ADVERTISED_LISTENERS"])
    published = kafka["ports"][0].rpartition(":")[0]
    assert advertised == [SERVICES["worker"]["environment"]["TOLLSPLIT_BROKER"], published]


def test_the_kafka_images_own_start_up_code_accepts_the_settings(tmp_path):
    needs_java()
    for name in ("default", "mounted", "final"):
        (tmp_path / name).mkdir()
    for name in ("log4j2.yaml", "tools-log4j2.yaml"):
        (tmp_path / "default" / name).write_text("Configuration: {Loggers: {Root: {level: INFO}, Logger: []}}")
    settings = SERVICES["kafka"]["environment"] | {"KAFKA_LOG_DIRS": tmp_path / "data"}
    folders = [word for name in ("default", "mounted", "final") for word in (f"--{name}-configs-dir", tmp_path / name)]
    succeeds(
        *("java", *QUICK_START, "-cp", class_path(), "kafka.docker.KafkaDockerWrapper", "setup", *folders),
        env=os.environ | {name: str(value) for name, value in settings.items()},
    )
    assert f"cluster.id={settings['CLUSTER_ID']}" in (tmp_path / "data/meta.properties").read_text()


def test_grafana_is_given_prometheus_and_the_dashboard():
    provisioning = "/etc/grafana/provisioning"
    (source,) = load(in_checkout("grafana", f"{provisioning}/datasources/prometheus.yml"))["datasources"]
    assert source["url"] == "http://prometheus:" + SERVICES["prometheus"]["ports"][0].rpartition(":")[2]
    assert source["jsonData"]["timeInterval"] == PROMETHEUS["global"]["scrape_interval"]
    assert DASHBOARD["templating"]["list"][0]["current"]["value"] == source["uid"]
    (provider,) = load(in_checkout("grafana", f"{provisioning}/dashboards/tollsplit.yml"))["providers"]
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert list(in_checkout("grafana", provider["options"]["path"]).iterdir()) == [in_checkout("grafana", home)]


def test_the_build_context_is_what_the_dockerfile_copies_and_the_package_needs():
    copies = [text.split()[:-1] for step, text in dockerfile_steps() if step == "COPY" and "--from" not in text]
    copied = {source for sources in copies for source in sources}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert set(project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]) <= copied
    assert load(DEPLOY / "kubernetes/kustomization.yaml")["images"][0]["newTag"] == project["project"]["version"]


def test_made_up_traffic_starts_only_when_it_is_asked_for_and_the_whole_configuration_is_mounted():
    assert {name: service["profiles"] for name, service in SERVICES.items() if "profiles" in service} == {
        "traffic": ["demo"]
    }
    for name in ("worker", "page"):
        config = option(SERVICES[name]["command"], "--config")
        assert in_checkout(name, config).is_file()
        assert os.path.dirname(config) in [target for _, target in mounts(name)]
