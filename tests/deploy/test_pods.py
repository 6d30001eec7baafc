"""Starts each pod as a container of the shipped image, with the manifests' own command, arguments,
variables, mounts, user and DNS names, and runs the manifests' probes. No Kubernetes takes part."""

import json
import socket
import ssl

import pytest
from manifests import (
    OVERLAYS,
    container_of,
    expand,
    objects,
    pod_of,
    port_of,
    scrape_jobs,
    variables_of,
    workloads,
)

from containers import images
from containers.docker import Network, docker, environment, eventually, fetch, inspect, log_of
from containers.secrets import make_secrets

IMAGES = {"topkd": images.IMAGE, "topkd-etcd": images.ETCD_IMAGE}
# As a kubelet does, the probes do not check certificates.
PROBING = ssl._create_unverified_context()


class Pods:
    def __init__(self, network, overlay, secrets):
        self.network, self.overlay, self.secrets, self.started = network, overlay, secrets, {}

    def start(self, name, number):
        workload = workloads(self.overlay)[name]
        pod, container, pod_name = pod_of(workload), container_of(workload), f"{name}-{number}"
        variables = variables_of(self.overlay, workload, pod_name, self.secrets)
        service, namespace = workload["spec"].get("serviceName", "topkd"), workload["metadata"]["namespace"]
        names = [service, f"{service}.{namespace}.svc"]
        if workload["kind"] == "StatefulSet":
            names.append(f"{pod_name}.{service}.{namespace}.svc")
        user, rights = pod["securityContext"], container["securityContext"]
        self.started[pod_name] = (
            workload,
            self.network.start(
                pod_name,
                f"--user={user['runAsUser']}:{user['runAsGroup']}",
                f"--read-only={rights['readOnlyRootFilesystem']}",
                *(f"--cap-drop={it}" for it in rights["capabilities"]["drop"]),
                f"--stop-timeout={pod['terminationGracePeriodSeconds']}",
                *(f"--network-alias={it}" for it in names),
                *(self.mount(workload, pod_name, it) for it in container.get("volumeMounts", [])),
                *environment(variables),
                IMAGES[container["image"].split(":")[0]],
                *(expand(it, variables) for it in container["command"] + container["args"]),
            ),
        )

    def mount(self, workload, pod_name, mount):
        volume = {it["name"]: it for it in pod_of(workload).get("volumes", [])}.get(mount["name"], {})
        if "secret" in volume:
            return f"--volume={self.secrets[volume['secret']['secretName']]}:{mount['mountPath']}:ro"
        if volume:
            claim = volume["persistentVolumeClaim"]["claimName"]
            assert claim in objects(self.overlay, "PersistentVolumeClaim")
        else:
            assert mount["name"] in [
                it["metadata"]["name"] for it in workload["spec"]["volumeClaimTemplates"]
            ]
            claim = f"{mount['name']}-{pod_name}"
        docker("volume", "create", self.network.label, f"{self.network.name}-{claim}")
        return f"--volume={self.network.name}-{claim}:{mount['mountPath']}"

    def passes_probes(self, pod_name):
        workload, container = self.started[pod_name]
        assert inspect(container)["State"]["Running"], log_of(container)
        address = self.network.address(container)
        for probe in (
            container_of(workload)[f"{kind}Probe"] for kind in ("startup", "readiness", "liveness")
        ):
            if get := probe.get("httpGet"):
                port = port_of(workload, get["port"])
                fetch(f"{get.get('scheme', 'HTTP').lower()}://{address}:{port}{get['path']}", tls=PROBING)
            else:
                socket.create_connection((address, port_of(workload, probe["tcpSocket"]["port"])), 5).close()
        return True

    def get(self, pod_name, path, host, authority=None):
        """The status line of an answer at the pod's address, asked for under the name `host`."""
        workload, container = self.started[pod_name]
        [port] = container_of(workload)["ports"]
        connection = socket.create_connection((self.network.address(container), port["containerPort"]), 30)
        if authority:
            tls = ssl.create_default_context(cafile=authority)
            connection = tls.wrap_socket(connection, server_hostname=host)
        with connection, connection.makefile() as answer:
            connection.sendall(f"GET {path} HTTP/1.0\r\nHost: {host}\r\n\r\n".encode())
            return answer.readline().strip()

    def wait(self):
        eventually("all pods pass their probes", lambda: all(map(self.passes_probes, self.started)))

    def stop(self, pod_name):
        _, container = self.started.pop(pod_name)
        docker("stop", container)
        assert inspect(container)["State"]["ExitCode"] == 0
        return [json.loads(line)["message"] for line in log_of(container).splitlines()]


@pytest.mark.parametrize("overlay", OVERLAYS)
def test_the_pods_form_a_cluster_that_scales(overlay, tmp_path):
    images.build()
    with Network(overlay) as network:
        secrets, url, flags = {}, "http://topkd:7700", []
        if overlay == "production":
            secrets = make_secrets(tmp_path) | {"topkd-store": network.start_s3()[1]}
            url = "https://topkd.topkd.svc:7700"
            flags = [
                f"--volume={secrets['topkd-public-tls']}/ca.crt:/ca.crt:ro",
                "--env=TOPKD_CA_FILE=/ca.crt",
                f"--env=TOPKD_TOKEN={(secrets['topkd-tokens'] / 'write').read_text().strip()}",
            ]

        def client(*arguments, **options):
            place = f"--network={network.name}"
            return docker("run", "--rm", "-i", place, *flags, images.IMAGE, "topkd", *arguments, **options)

        def has_members(count):
            status = json.loads(client("status", url, "--json"))
            states = [member["state"] for member in status["members"]]
            shards = status["collections"][0]["shards"]
            return states == ["active"] * count and all(len(it["ready"]) == 2 for it in shards)

        pods = Pods(network, overlay, secrets)
        [scaler] = objects(overlay, "HorizontalPodAutoscaler").values()
        for name in ("topkd-etcd", "topkd-shard", "topkd-coordinator"):
            for number in range(
                workloads(overlay)[name]["spec"].get("replicas", scaler["spec"]["minReplicas"])
            ):
                pods.start(name, number)
        pods.wait()
        if overlay == "trial":
            assert pods.get("topkd-coordinator-0", "/v1/status", "topkd.topkd.svc").endswith("200 OK")
            assert "403" in pods.get("topkd-coordinator-0", "/v1/status", "stranger.example")
        else:
            for name, job in scrape_jobs().items():
                tls = job["tls_config"]
                authority = secrets["prometheus-topkd"] / tls["ca_file"].rsplit("/", 1)[1]
                assert pods.get(f"{name}-0", "/metrics", tls["server_name"], authority).endswith("200 OK")
        documents = "".join(json.dumps({"id": str(n), "text": "ana" * n}) + "\n" for n in range(50))
        client("index", f"{url}/fruit", "-", input=documents)

        pods.start("topkd-shard", 3)
        pods.wait()
        eventually("the new server has its share", lambda: has_members(4))
        assert "drained" in pods.stop("topkd-shard-0")
        pods.stop("topkd-coordinator-0")
        eventually("the others have taken over", lambda: has_members(3))
        assert client("count", f"{url}/fruit", "ana") == "1225\t49\n"

        if overlay == "production":
            flags.pop()
            with pytest.raises(AssertionError, match="needs a token"):
                client("count", f"{url}/fruit", "ana")
