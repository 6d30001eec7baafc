"""The rendered manifests, and what Kubernetes would make of them."""

import functools
import re

import yaml

from containers.docker import ROOT, run

OVERLAYS = ["trial", "production"]


@functools.cache
def rendered(overlay):
    return run("kubectl", "kustomize", ROOT / "deploy/kubernetes" / overlay)


def objects(overlay, *kinds):
    return {it["metadata"]["name"]: it for it in yaml.safe_load_all(rendered(overlay)) if it["kind"] in kinds}


def workloads(overlay):
    return objects(overlay, "StatefulSet", "Deployment")


def scrape_jobs():
    """Prometheus's jobs for the production overlay, which have the names of their workloads."""
    jobs = yaml.safe_load((ROOT / "deploy/prometheus.yaml").read_text())["scrape_configs"]
    return {job["job_name"]: job for job in jobs}


def pod_of(workload):
    return workload["spec"]["template"]["spec"]


def container_of(workload):
    [container] = pod_of(workload)["containers"]
    return container


def port_of(workload, port):
    """The number of a port that is given by its name or its number. The container must declare it."""
    ports = container_of(workload)["ports"]
    [number] = [it["containerPort"] for it in ports if port in (it["name"], it["containerPort"])]
    return number


def selected(overlay, labels):
    """The workloads whose pods have these labels."""
    return [
        workload
        for workload in workloads(overlay).values()
        if labels.items() <= workload["spec"]["template"]["metadata"]["labels"].items()
    ]


def expand(text, variables):
    """Unlike Kubernetes, which would leave it as it is, this fails on a variable that is not set yet."""
    return re.sub(r"\$\((\w+)\)", lambda found: variables[found[1]], text)


def variables_of(overlay, workload, pod_name, secrets):
    container, variables = container_of(workload), {}
    for source in container["envFrom"]:
        if "configMapRef" in source:
            variables |= objects(overlay, "ConfigMap")[source["configMapRef"]["name"]]["data"]
        else:
            variables |= secrets[source["secretRef"]["name"]]
    fields = {"metadata.name": pod_name, "metadata.namespace": workload["metadata"]["namespace"]}
    for entry in container["env"]:
        if "valueFrom" in entry:
            variables[entry["name"]] = fields[entry["valueFrom"]["fieldRef"]["fieldPath"]]
        else:
            variables[entry["name"]] = expand(entry["value"], variables)
    return variables
