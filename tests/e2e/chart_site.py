"""Real Helm, and a stand-in for the kubelet that runs the real binary as a rendered pod says."""

import json
import os
import re
from pathlib import PurePosixPath

import yaml
from harness import Process, server
from library_site import call
from monitored import CHART


def helm(folder, *args, values, code=0):
    (folder / "values.json").write_text(json.dumps(values))
    homes = {f"HELM_{part}_HOME": folder / "helm" for part in ["CACHE", "CONFIG", "DATA"]}
    command = [server("KEYTURN_TEST_HELM"), *args, CHART, "--values", folder / "values.json"]
    return call(*command, code=code, KUBECONFIG=os.devnull, **homes)


class Release:
    def __init__(self, folder, values, *flags, name="prod"):
        self.text = helm(folder, "template", name, "-n", "keys", *flags, values=values).out
        self.objects = [found for found in yaml.safe_load_all(self.text) if found]

    def all(self, kind):
        return [found for found in self.objects if found["kind"] == kind]

    def one(self, kind, suffix=""):
        name = f"prod-keyturn{suffix}"
        (found,) = [found for found in self.all(kind) if found["metadata"]["name"] == name]
        return found

    def pods(self):
        return [
            pod_of(found) for kind in ["Deployment", "Job", "CronJob"] for found in self.all(kind)
        ]


def pod_of(owner):
    return owner["spec"].get("jobTemplate", owner)["spec"]["template"]


def expand(text, variables):
    """As Kubernetes does in a container's arguments."""
    return re.sub(r"\$\$|\$\((\w+)\)", lambda m: variables.get(m[1], m[0]) if m[1] else "$", text)


class Kubelet:
    """Mounts volumes below a folder instead of /, and moves the paths in the pod to match."""

    def __init__(self, kt, release, secrets):
        self.kt = kt
        self.release = release
        self.secrets = secrets

    def files_of(self, volume):
        if "configMap" in volume:
            suffix = volume["configMap"]["name"].removeprefix("prod-keyturn")
            return self.release.one("ConfigMap", suffix)["data"]
        return {
            item["path"]: self.secrets[source["secret"]["name"]][item["key"]]
            for source in volume.get("projected", {}).get("sources", [])
            for item in source["secret"]["items"]
        }

    def mount(self, spec, top):
        """Each file is a link into a hidden folder, as in a pod. Returns what moves a path."""
        places = {m["name"]: m["mountPath"] for m in spec["containers"][0]["volumeMounts"]}
        pattern = "|".join(f"{place}/" for name, place in places.items() if name != "tmp")

        def move(text):
            return re.sub(pattern, lambda found: f"{top}{found[0]}", text)

        for volume in spec["volumes"]:
            folder = top / PurePosixPath(places[volume["name"]]).relative_to("/")
            (folder / "..data").mkdir(parents=True)
            for name, text in self.files_of(volume).items():
                (folder / "..data" / name).write_text(move(text))
                (folder / "..data" / name).chmod(0o444)
                (folder / name).symlink_to(f"..data/{name}")
        return move

    def value_of(self, variable, job_name):
        source = variable.get("valueFrom", {})
        if "secretKeyRef" in source:
            return self.secrets[source["secretKeyRef"]["name"]][source["secretKeyRef"]["key"]]
        if "fieldRef" in source:
            return {"metadata.labels['job-name']": job_name}[source["fieldRef"]["fieldPath"]]
        return variable["value"]

    def start(self, owner, job_name=None):
        spec = pod_of(owner)["spec"]
        (container,) = spec["containers"]
        top = self.kt.fresh_folder()
        move = self.mount(spec, top)
        env = {v["name"]: move(self.value_of(v, job_name)) for v in container["env"]}
        command = [self.kt.binary, *(expand(word, env) for word in container["args"])]
        env |= {"PATH": os.defpath, "AWS_EC2_METADATA_DISABLED": "true"}
        before = sorted(top.rglob("*"))

        process = Process(command, top.with_suffix(".log"), cwd=top, env=env)
        process.has_written = lambda: sorted(top.rglob("*")) != before
        self.kt.processes.append(process)
        return process

    def run(self, owner, job_name=None, code=0):
        process = self.start(owner, job_name)
        assert process.wait() == code, process.log
        assert not process.has_written()
        return process.log
