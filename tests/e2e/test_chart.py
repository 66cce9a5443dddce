"""The Helm chart: what it renders, what it refuses, and that its pods work."""

import json
import re
import ssl
import urllib.request

import kubernetes_validate
import pytest
import yaml
from certificates import authority
from chart_site import Kubelet, Release, helm, pod_of
from harness import new_database, sample_files, wait_until
from library_site import call
from monitored import CHART, free_port, program

MANUAL = (CHART.parents[1] / "docs/kubernetes.md").read_text()
EXAMPLE = yaml.safe_load(re.search(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[1])
CUSTOM_KINDS = {"ScaledObject", "ServiceMonitor", "PrometheusRule"}
ON = {"enabled": True}
PEERS = [{"podSelector": {"matchLabels": {"app": "billing"}}}]

EVERYTHING = EXAMPLE | {
    "config": EXAMPLE["config"]
    | {
        "serve": {"proxy_ends_tls": True},
        "client billing": {"token": {"secret": "tokens", "key": "billing"}},
        "root next": {"type": "transit", "kubernetes_role": "keyturn"},
    },
    "image": {"digest": "sha256:" + "0" * 64, "pullSecrets": [{"name": "pull"}]},
    "env": [{"name": "AWS_REGION", "value": "eu-west-1"}],
    "envFrom": [{"secretRef": {"name": "more"}}],
    "volumes": [{"name": "objects", "persistentVolumeClaim": {"claimName": "objects"}}],
    "volumeMounts": [{"name": "objects", "mountPath": "/srv/objects"}],
    "podLabels": {"team": "keys", "app.kubernetes.io/component": "hijacked"},
    "nodeSelector": {"pool": "batch"},
    "tolerations": [{"key": "batch", "operator": "Exists"}],
    "runAsUser": 1000680000,
    "supplementalGroups": [2000000],
    "service": ON,
    "networkPolicy": {"serviceFrom": PEERS, "egress": [{"to": PEERS}]},
    "keda": ON | {"prometheusAddress": "http://prometheus:9090"},
    "serviceMonitor": ON,
    "prometheusRule": ON,
    "dashboard": ON,
}

pytestmark = pytest.mark.services


def selects(selector, labels):
    return selector.items() <= labels.items()


@pytest.mark.parametrize("values", [{}, EXAMPLE, EVERYTHING], ids=["defaults", "manual", "all"])
def test_it_lints_is_valid_kubernetes_and_confines_every_pod(tmp_path, values):
    helm(tmp_path, "lint", "--strict", values=values)
    release = Release(tmp_path, values)
    for found in release.objects:
        for version in [] if found["kind"] in CUSTOM_KINDS else ["1.27", "1.37"]:
            kubernetes_validate.validate(found, version, strict=True)

    assert release.all("Secret") == []
    for pod in release.pods():
        (container,) = pod["spec"]["containers"]
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert pod["spec"]["securityContext"]["runAsNonRoot"] is True
        assert pod["spec"]["securityContext"]["runAsUser"] == values.get("runAsUser", 10001)
        assert pod["spec"]["automountServiceAccountToken"] == (values is EVERYTHING)


def test_its_objects_find_each_other(tmp_path):
    release = Release(tmp_path, EVERYTHING)

    def components(selector):
        chosen = [pod for pod in release.pods() if selects(selector, pod["metadata"]["labels"])]
        return [pod["metadata"]["labels"]["app.kubernetes.io/component"] for pod in chosen]

    for component, suffix in [("worker", "-worker"), ("service", "")]:
        service = release.one("Service", suffix)["spec"]
        budget = release.one("PodDisruptionBudget", f"-{component}")["spec"]
        deployment = release.one("Deployment", f"-{component}")
        for selector in [budget["selector"], deployment["spec"]["selector"]]:
            assert components(selector["matchLabels"]) == [component]
        assert components(service["selector"]) == [component]
        (port,) = pod_of(deployment)["spec"]["containers"][0]["ports"]
        assert service["ports"][0]["targetPort"] == port["name"]
        assert ("replicas" in deployment["spec"]) == (component == "service")
        assert ("tokens" in str(deployment)) == (component == "service")

    policy = release.one("NetworkPolicy")["spec"]
    assert len(components(policy["podSelector"]["matchLabels"])) == len(release.pods()) == 4
    assert policy["ingress"][1] == {"from": PEERS, "ports": [{"port": 8060}]}
    closed = Release(tmp_path, {"networkPolicy": {"metricsFrom": []}})
    assert closed.one("NetworkPolicy")["spec"]["ingress"] == []

    workers = release.one("Service", "-worker")
    monitor = release.one("ServiceMonitor", "-worker")["spec"]
    assert selects(monitor["selector"]["matchLabels"], workers["metadata"]["labels"])
    assert monitor["endpoints"][0]["port"] == workers["spec"]["ports"][0]["name"]
    series = 'namespace="keys",job="prod-keyturn-worker"'
    scaler = release.one("ScaledObject", "-worker")["spec"]
    assert scaler["scaleTargetRef"]["name"] == "prod-keyturn-worker"
    assert scaler["triggers"][0]["metadata"]["query"] == f"max(keyturn_backlog_shards{{{series}}})"

    rules = release.one("PrometheusRule", "-worker")["spec"]
    assert all(series in rule["expr"] for rule in rules["groups"][0]["rules"])
    call(program("promtool"), "check", "rules", "/dev/stdin", stdin=json.dumps(rules).encode())
    dashboard = release.one("ConfigMap", "-dashboard")["data"]["keyturn.json"]
    assert dashboard == (CHART / "files/dashboard.json").read_text()


def test_the_migration_has_all_that_it_needs_before_the_release_exists(tmp_path):
    def hooks(release):
        notes = [(found, found["metadata"].get("annotations", {})) for found in release.objects]
        return {found["kind"]: note for found, note in notes if "helm.sh/hook" in note}

    first = hooks(Release(tmp_path, EXAMPLE))
    assert first["Job"]["helm.sh/hook"] == "pre-install,pre-upgrade"
    assert {first[kind]["helm.sh/hook-weight"] for kind in ["ConfigMap", "ServiceAccount"]} == {
        "-1"
    }
    assert EXAMPLE["serviceAccount"]["annotations"].items() <= first["ServiceAccount"].items()
    assert hooks(Release(tmp_path, EXAMPLE, "--is-upgrade")).keys() == {"ConfigMap", "Job"}


def test_versions_names_and_grace(tmp_path, kt):
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert chart["appVersion"] == kt.json("--version")["version"]

    def worker(lease):
        release = Release(tmp_path, {"config": {"keyturn": {"lease": lease}}})
        return pod_of(release.one("Deployment", "-worker"))

    short, long = worker(None), worker("2m30s")
    assert [pod["spec"]["terminationGracePeriodSeconds"] for pod in (short, long)] == [60, 180]
    assert short["metadata"]["annotations"] != long["metadata"]["annotations"]

    crons = {"cronJobs": {"x" * 20: {"schedule": "@daily", "kind": "rotate-intermediate"}}}
    releases = [Release(tmp_path, crons, name="n" * 52 + end) for end in "ab"]
    names = {release.all("CronJob")[0]["metadata"]["name"] for release in releases}
    assert [len(name) for name in names] == [52, 52]


def with_section(title, **settings):
    return {"config": {title: settings}}


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"workers": {}}, "workers"),
        ({"worker": {"threads": 500}}, "threads"),
        ({"runAsUser": 0}, "runAsUser"),
        ({"keda": ON}, "prometheusAddress"),
        ({"keda": {"minReplicas": 0}}, "minReplicas"),
        ({"service": ON}, "tls_cert"),
        ({"cronJobs": {"x": {"schedule": "@daily", "kind": "shred", "all": True}}}, "kind"),
        ({"cronJobs": {"x": {"schedule": "@daily", "kind": "verify"}}}, "tenants"),
        (with_section("sources files", type="dir"), "sources files"),
        (with_section("keyturn", database="embedded"), "would lose all keys"),
        (with_section("keyturn", receipts="receipts"), "absolute path"),
        (with_section("keyturn", root="other"), "root other"),
        (with_section("keyturn", lease="1s\n[source x]"), "lease"),
        (with_section("keyturn", after_new_key="echo 'a' \"b\""), "cannot be quoted"),
        (with_section("keyturn", database="postgresql://u:hunter2@db/k"), "is a secret"),
        (with_section("source t", database="host=db password=hunter2"), "is a secret"),
        (with_section("root main", type="transit", token="hunter2"), "is a secret"),
        (with_section("root main", type="pkcs11", token="label", pin=1234), "pin in [root main]"),
        (with_section("kafka", **{"rdkafka.sasl.password": "hunter2"}), "is a secret"),
        ({"env": [{"name": "AWS_SECRET_ACCESS_KEY", "value": "hunter2"}]}, "is a secret"),
        (
            with_section("root main", type="env", name="K")
            | {"env": [{"name": "K", "value": "1"}]},
            "is a root key",
        ),
    ],
)
def test_it_refuses(tmp_path, values, complaint):
    refusal = helm(tmp_path, "template", "prod", values=values, code=1).err
    assert complaint in refusal and "hunter2" not in refusal


def answer_of(deployment, path, tls, request=None):
    """The JSON of a good answer on the port that the probes use; else None."""
    (container,) = pod_of(deployment)["spec"]["containers"]
    probe = container["readinessProbe"]["httpGet"]
    (port,) = [
        port["containerPort"] for port in container["ports"] if port["name"] == probe["port"]
    ]
    url = f"{probe['scheme'].lower()}://127.0.0.1:{port}{path}"
    handlers = [urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)]
    try:
        with urllib.request.build_opener(*handlers).open(
            urllib.request.Request(url, **request or {})
        ) as answer:
            return json.load(answer)
    except urllib.error.URLError:
        return None


def test_its_pods_run_the_real_binary(kt, tmp_path):
    tenant = "-a $(HOME) $$; #1"
    files = kt.load(tenant, sample_files(30))
    old_key = kt.active_key_id(tenant)
    issuer = authority()
    identity = issuer.server()
    secrets = {
        "keyturn": {
            "database": kt.database,
            "receipts": str(kt.folder / "receipts"),
            "root.key": (kt.folder / "root.key").read_text(),
        },
        "tls": {"tls.crt": identity.chain, "tls.key": identity.key_pem},
        "tokens": {"app": "t" * 32},
    }
    marker = tmp_path / "a ; b"
    values = {
        "listenHost": "127.0.0.1",
        "worker": {"port": free_port()},
        "service": ON | {"port": free_port()},
        "config": {
            "keyturn": {"after_new_key": f'touch "{marker}" ; true'},
            "source files": {"type": "dir", "path": str(kt.objects)},
            "serve": {
                "tls_cert": {"secretFile": "tls", "key": "tls.crt"},
                "tls_key": {"secretFile": "tls", "key": "tls.key"},
                "max_body": 2000000,
            },
            "client app": {
                "token_file": {"secretFile": "tokens", "key": "app"},
                "allow": ["jobs", "keys"],
                "all_tenants": True,
            },
        },
        "cronJobs": {"dek": {"schedule": "@daily", "kind": "rotate-dek", "tenants": [tenant]}},
    }
    release = Release(tmp_path, values)
    kubelet = Kubelet(kt, release, secrets)
    tls = ssl.create_default_context(cadata=issuer.pem)

    kubelet.run(release.one("Job", "-migration"))
    running = []
    for deployment in release.all("Deployment"):
        running.append(kubelet.start(deployment))
        (container,) = pod_of(deployment)["spec"]["containers"]
        for probe in ["startupProbe", "readinessProbe", "livenessProbe"]:
            place = (deployment, container[probe]["httpGet"]["path"], tls)
            wait_until(lambda place=place: answer_of(*place), probe)

    for _ in range(2):
        kubelet.run(release.one("CronJob", "-dek"), job_name="prod-keyturn-dek-29000000")
    kt.await_job("cronjob/keys/prod-keyturn-dek-29000000", "done")
    assert old_key not in kt.stored_key_ids(tenant) and marker.exists()
    assert kt.export(tenant) == files
    request = {"headers": {"Authorization": "Bearer " + "t" * 32}}
    listed = answer_of(release.one("Deployment", "-service"), "/v1/jobs", tls, request)
    assert [job["tenant"] for job in listed["jobs"]] == [tenant]

    for process in running:
        process.stop()
        assert not process.has_written()
        assert "stopped" in [json.loads(line) for line in process.log.splitlines()][-1]["message"]


def test_the_migration_takes_no_wrong_address_for_a_lost_ledger(kt, tmp_path):
    kt.load("acme", {"a": b"1"})
    root = (kt.folder / "root.key").read_text()
    secrets = {"keyturn": {"database": new_database(), "keys": kt.database, "root.key": root}}
    settings = {"key_database": {"secret": "keyturn", "key": "keys"}, "receipts": "none"}
    release = Release(tmp_path, with_section("keyturn", **settings))
    log = Kubelet(kt, release, secrets).run(release.one("Job", "-migration"), code=3)
    assert "the ledger is new, but the key database is not" in log
