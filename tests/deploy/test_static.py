"""What can be checked without running anything."""

import subprocess

import pytest
from manifests import OVERLAYS, container_of, objects, pod_of, port_of, rendered, selected, workloads

from containers.docker import ROOT, run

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
        port = int(flag(workload, "listen").split(":")[1])
        for kind, path in [("startup", "/healthz"), ("readiness", "/readyz"), ("liveness", "/healthz")]:
            probe = container_of(workload)[f"{kind}Probe"]["httpGet"]
            assert (probe["path"], port_of(workload, probe["port"])) == (path, port)
        assert workload["spec"]["template"]["metadata"]["annotations"]["prometheus.io/port"] == str(port)
        assert pod_of(workload)["terminationGracePeriodSeconds"] > int(flag(workload, waits).rstrip("s")) + 15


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
