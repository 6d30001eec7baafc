"""What can be checked without running anything."""

import re
import subprocess

import pytest
import yaml
from manifests import (
    OVERLAYS,
    container_of,
    objects,
    pod_of,
    port_of,
    rendered,
    scrape_jobs,
    selected,
    variables_of,
    workloads,
)

from containers.docker import ROOT, run
from containers.secrets import make_secrets

each_overlay = pytest.mark.parametrize("overlay", OVERLAYS)


def flag(workload, name):
    [value] = [it.split("=", 1)[1] for it in container_of(workload)["args"] if it.startswith(f"--{name}=")]
    return value


@pytest.mark.parametrize("overlay", ["base", *OVERLAYS])
def test_the_manifests_are_valid_and_a_misspelt_field_would_not_be(overlay, tmp_path):
    file = tmp_path / "all.yaml"
    file.write_text(rendered(overlay))
    run("kubernetes-validate", "--strict", file)
    file.write_text(rendered(overlay).replace("readinessProbe", "readynessProbe"))
    assert (
        subprocess.run(["kubernetes-validate", "--strict", file], capture_output=True, check=False).returncode
        != 0
    )


@each_overlay
def test_each_workload_has_its_own_service_budget_policy_and_spread(overlay):
    assert len(workloads(overlay)) == 3
    for name, workload in workloads(overlay).items():
        selectors = [
            workload["spec"]["selector"],
            objects(overlay, "PodDisruptionBudget")[name]["spec"]["selector"],
            objects(overlay, "NetworkPolicy")[name]["spec"]["podSelector"],
            *(it["labelSelector"] for it in pod_of(workload)["topologySpreadConstraints"]),
        ]
        assert all(selected(overlay, it["matchLabels"]) == [workload] for it in selectors)

        service = objects(overlay, "Service")[workload["spec"].get("serviceName", "topkd")]["spec"]
        assert selected(overlay, service["selector"]) == [workload]
        assert all(port_of(workload, it["targetPort"]) == it["port"] for it in service["ports"])
        if workload["kind"] == "StatefulSet":
            assert service["clusterIP"] == "None" and service["publishNotReadyAddresses"]
    [scaler] = objects(overlay, "HorizontalPodAutoscaler").values()
    target = scaler["spec"]["scaleTargetRef"]
    assert "replicas" not in objects(overlay, target["kind"])[target["name"]]["spec"]


@each_overlay
def test_the_network_policies_allow_these_calls_and_no_others(overlay):
    allowed = set()
    for name, policy in objects(overlay, "NetworkPolicy").items():
        for rule in policy["spec"]["ingress"]:
            ports = [port_of(workloads(overlay)[name], it["port"]) for it in rule["ports"]]
            for labels in (it["podSelector"]["matchLabels"] for it in rule["from"] if "podSelector" in it):
                allowed |= {
                    (it["metadata"]["name"], name, port) for it in selected(overlay, labels) for port in ports
                }
    assert allowed == {
        ("topkd-coordinator", "topkd-shard", 7710),
        ("topkd-coordinator", "topkd-etcd", 2379),
        ("topkd-shard", "topkd-etcd", 2379),
        ("topkd-etcd", "topkd-etcd", 2380),
    }


@each_overlay
def test_probes_ports_and_grace_periods_fit_the_arguments(overlay):
    for name, waits in [("topkd-shard", "drain-timeout"), ("topkd-coordinator", "shutdown-delay")]:
        workload = workloads(overlay)[name]
        port = int(flag(workload, "listen").rsplit(":", 1)[1])
        for kind, path in [("startup", "/healthz"), ("readiness", "/readyz"), ("liveness", "/healthz")]:
            probe = container_of(workload)[f"{kind}Probe"]["httpGet"]
            assert (probe["path"], port_of(workload, probe["port"])) == (path, port)
        assert workload["spec"]["template"]["metadata"]["annotations"]["prometheus.io/port"] == str(port)
        assert pod_of(workload)["terminationGracePeriodSeconds"] > int(flag(workload, waits).rstrip("s")) + 15


@each_overlay
def test_pods_listen_on_ipv6_too_and_advertise_names(overlay):
    for name in ("topkd-shard", "topkd-coordinator"):
        assert flag(workloads(overlay)[name], "listen").startswith("[::]:")
    # An IPv6 address would need brackets in a URL, which a manifest cannot add.
    assert "status.podIP" not in rendered(overlay)
    assert not any("ipFamilies" in it["spec"] for it in objects(overlay, "Service").values())


def test_the_image_and_compose_listen_on_ipv6_too():
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    del services["etcd"]
    assert {it["environment"]["TOPKD_LISTEN"] for it in services.values()} == {"[::]:7700"}
    assert re.search(
        r'^CMD .*"--listen", "\[::\]:7700"', (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE
    )


@each_overlay
def test_an_update_waits_until_cluster_dns_has_forgotten_a_shard_servers_old_address(overlay):
    probe = container_of(workloads(overlay)["topkd-shard"])["readinessProbe"]
    assert probe.get("initialDelaySeconds", 0) > 30


def test_the_trial_overlay_answers_under_each_name_of_its_service():
    variables = variables_of("trial", workloads("trial")["topkd-coordinator"], "pod", {})
    names = {"topkd.topkd", "topkd.topkd.svc", "topkd.topkd.svc.cluster.local"}
    assert names <= set(variables.get("TOPKD_ALLOW_HOST", "").split(","))


@each_overlay
def test_no_annotation_asks_prometheus_for_a_scrape_that_needs_a_private_authority(overlay):
    for name, workload in workloads(overlay).items():
        annotations = workload["spec"]["template"]["metadata"]["annotations"]
        speaks_tls = container_of(workload)["readinessProbe"]["httpGet"].get("scheme") == "HTTPS"
        assert annotations["prometheus.io/scrape"] == ("false" if speaks_tls else "true")
        assert speaks_tls == (overlay == "production" and name in scrape_jobs())


def test_each_scrape_job_finds_its_pods_and_accepts_their_certificate(tmp_path):
    jobs = scrape_jobs().values()
    # Debian builds promtool without Kubernetes's discovery.
    rest = [{key: value for key, value in job.items() if key != "kubernetes_sd_configs"} for job in jobs]
    (tmp_path / "jobs.yaml").write_text(yaml.safe_dump({"scrape_configs": rest}))
    run("promtool", "check", "config", "--syntax-only", tmp_path / "jobs.yaml")

    secrets = make_secrets(tmp_path)
    for name, secret in [("topkd-coordinator", "topkd-public-tls"), ("topkd-shard", "topkd-cluster-tls")]:
        job, workload = scrape_jobs()[name], workloads("production")[name]
        [discovery] = job["kubernetes_sd_configs"]
        assert discovery["namespaces"]["names"] == [workload["metadata"]["namespace"]]
        assert selected("production", dict(it["label"].split("=") for it in discovery["selectors"])) == [
            workload
        ]
        # Prometheus scrapes every port that a pod declares.
        assert len(container_of(workload)["ports"]) == 1
        authority = secrets["prometheus-topkd"] / job["tls_config"]["ca_file"].rsplit("/", 1)[1]
        expected = ["-CAfile", authority, "-verify_hostname", job["tls_config"]["server_name"]]
        run("openssl", "verify", *expected, secrets[secret] / "tls.crt")


@each_overlay
def test_containers_are_bounded_and_unprivileged(overlay):
    for workload in workloads(overlay).values():
        container = container_of(workload)
        assert container["resources"]["requests"].keys() == {"cpu", "memory"}
        assert "memory" in container["resources"]["limits"]
        assert pod_of(workload)["securityContext"]["runAsNonRoot"]
        assert container["securityContext"]["readOnlyRootFilesystem"]
    assert ("TOPKD_INSECURE" in rendered(overlay)) == (overlay == "trial")


def test_the_dockerfiles_pass_hadolint():
    assert run("hadolint", ROOT / "deploy/Dockerfile", ROOT / "deploy/etcd.Dockerfile") == ""


def test_each_alert_is_explained_and_fires_when_it_should():
    alerts = (ROOT / "deploy/alerts.yaml").read_text()
    names = [line.split()[-1] for line in alerts.splitlines() if "- alert:" in line]
    operations = (ROOT / "docs/operations.md").read_text()
    assert names and all(f"`{name}`" in operations for name in names)
    run("promtool", "test", "rules", ROOT / "tests/deploy/alert_cases.yaml")
