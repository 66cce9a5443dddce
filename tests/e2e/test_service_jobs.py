"""Jobs, keys and receipts over HTTP."""

import pytest
from harness import sample_files
from service_site import Site, tenant_path

FILES = sample_files(3)


@pytest.fixture
def site(kt):
    for tenant in ["acme", "globex"]:
        kt.load(tenant, FILES)
    kt.run("datakey", "acme", "--key", "billing")
    return Site(kt)


def actors(kt):
    return {(entry["event"], entry["actor"]) for entry in kt.json("audit", "list")}


@pytest.mark.sanitized
def test_a_job_is_ordered_once_and_done_by_a_worker(kt, site):
    ops = site.client("ops", "rotate-dek", "acme")
    site.start()
    before = kt.active_key_id("globex"), kt.stored_key_ids("acme")
    order = {"id": "ticket/4711", "kind": "rotate-dek", "tenant": "acme", "key": "default"}
    job = ops.post("/v1/jobs", order, status=202)
    assert (job["state"], job["actor"]) == ("queued", "client ops")
    assert ops.post("/v1/jobs", order, status=200) == job
    assert kt.json("status")["workers"] == []

    kt.run("worker", "--drain")
    done = ops.get(f"/v1/jobs/{job['id']}")
    assert done == ops.get("/v1/jobs/ticket%2F4711") == kt.job(job["id"])
    assert (done["state"], done["counts"]["rewritten"]) == ("done", 3)
    assert ops.get("/v1/jobs")["jobs"] == kt.json("jobs", "list")
    assert kt.active_key_id("globex") == before[0]
    assert not kt.stored_key_ids("acme") & before[1]
    assert kt.export("acme") == FILES
    assert ("job.queued", "client ops") in actors(kt)
    assert "has ended" in ops.post(f"/v1/jobs/{job['id']}/cancel", status=409)["error"]["message"]
    site.stop()


@pytest.mark.sanitized
def test_bad_requests_are_named_and_make_no_job(kt, site):
    ops = site.client("ops", "verify, shred, rotate-root, switch")
    site.start()
    shred = {"kind": "shred", "tenant": "acme", "reason": "asked"}
    for body, status, cause in [
        (b"", 400, 'needs "kind"'),
        (b"[]", 400, "JSON object"),
        (b'{"kind": hunter2}', 400, "not valid JSON at byte"),
        (b'{"kind": "verify", "tenant": "acme", "tenant": "globex"}', 400, "repeated"),
        (b'{"kind": "verify", "tenant": "acme\\u0000x"}', 400, "NUL"),
        (b'{"kind": "\xff"}', 400, "UTF-8"),
        (b"[" * 5000, 400, "nested"),
        (b"[" + b"0," * 100_000 + b"0]", 413, "100,000 values"),
        ({"kind": "verify", "tennant": "acme"}, 400, 'unknown field "tennant"'),
        (shred | {"now": True}, 400, "command line only"),
        (shred | {"offline": True}, 400, "command line only"),
        (shred | {"reason": " "}, 400, "needs a reason"),
        (shred | {"tenant": "nobody"}, 404, "nobody"),
        ({"kind": "rotate-root", "root": "absent"}, 400, 'no root "absent"'),
        ({"kind": "switch", "tenant": "acme"}, 400, "switch"),
    ]:
        error = ops.post("/v1/jobs", body, status=status)["error"]
        assert cause in error["message"], error
        assert "hunter2" not in str(error)
    for query in ["limit=0", "limit=501", "state=asleep", "tenant=a/b", "x=1", "limit=1&limit=2"]:
        ops.get(f"/v1/jobs?{query}", status=400)
    assert kt.json("jobs", "list") == []
    ops.post("/v1/jobs", b'\xef\xbb\xbf{"kind": "verify", "tenant": "acme"}\r\n', status=202)
    site.stop()


ORDERS = {
    "acme": {"kind": "rotate-dek", "tenant": "acme"},
    "billing": {"kind": "rotate-dek", "tenant": "acme", "key": "billing"},
    "default": {"kind": "rotate-dek", "tenant": "acme", "key": "default"},
    "globex": {"kind": "rotate-dek", "tenant": "globex"},
    "both": {"kind": "rotate-dek", "tenants": ["acme", "globex"]},
    "both-billing": {"kind": "rotate-dek", "tenants": ["acme", "globex"], "key": "billing"},
    "all": {"kind": "rotate-dek", "all": True},
    "all-billing": {"kind": "rotate-dek", "all": True, "key": "billing"},
    "kek": {"kind": "rotate-kek", "tenant": "acme"},
    "intermediate": {"kind": "rotate-intermediate"},
    "verify": {"kind": "verify", "tenant": "acme"},
    "encrypt": {"kind": "encrypt", "tenant": "acme"},
}
ROTATIONS = "rotate-dek, rotate-kek, rotate-intermediate"
OF_ACME = {"acme", "billing", "default", "kek"}


@pytest.mark.sanitized
def test_a_client_orders_sees_and_cancels_only_what_it_is_granted(kt, site):
    kt.configure("source files", plaintext="allow")
    everywhere = set(ORDERS) - {"verify", "encrypt"}
    cases = [
        (site.client("key", ROTATIONS, "acme/billing"), {"billing"}, set()),
        (site.client("tenant", ROTATIONS, "acme"), OF_ACME, set()),
        (
            site.client("mixed", "rotate-dek", "acme/billing, globex"),
            {"billing", "globex", "both-billing"},
            set(),
        ),
        (site.client("all", ROTATIONS), everywhere, set()),
        (site.client("watcher", "jobs, verify", "acme"), {"verify"}, OF_ACME | {"encrypt"}),
        (site.client("job", "encrypt-job", "acme"), {"encrypt"}, set()),
    ]
    admin = site.client("admin", ROTATIONS + ", verify, encrypt-job")
    site.start()
    ids = {
        name: admin.post("/v1/jobs", {"id": name} | order)["id"] for name, order in ORDERS.items()
    }

    for client, granted, only_seen in cases:
        absent = client.get("/v1/jobs/999", status=404)
        listed = {job["request_id"] for job in client.get("/v1/jobs")["jobs"]}
        assert listed == granted | only_seen
        for name, order in ORDERS.items():
            client.post("/v1/jobs", {"id": name} | order, status=200 if name in granted else 403)
            for path in [f"/v1/jobs/{name}", f"/v1/jobs/{ids[name]}"]:
                if name not in listed:
                    assert client.get(path, status=404) == absent
                    assert client.post(f"{path}/cancel", status=404) == absent
                    continue
                assert client.get(path)["id"] == ids[name]
                if name in only_seen:
                    client.post(f"{path}/cancel", status=403)
    assert {job["state"] for job in kt.json("jobs", "list")} == {"queued"}

    by_key = cases[0][0]
    clash = by_key.post("/v1/jobs", {"id": "globex"} | ORDERS["billing"], status=409)["error"]
    assert clash["message"] == 'the request id "globex" already stands for other work'
    assert by_key.post("/v1/jobs/billing/cancel")["state"] == "cancelled"
    assert ("job.cancelled", "client key") in actors(kt)

    def listed(client, query):
        return [job["request_id"] for job in client.get(f"/v1/jobs?{query}")["jobs"]]

    assert listed(by_key, "limit=1") == listed(admin, "state=cancelled") == ["billing"]
    assert listed(admin, f"limit=2&before={ids['globex']}") == ["default", "billing"]
    assert listed(admin, "tenant=globex") == [
        "all-billing",
        "all",
        "both-billing",
        "both",
        "globex",
    ]
    site.stop()


def test_a_grant_on_one_key_cannot_bring_the_tenants_plaintext_under_that_key(kt, site):
    kt.configure("source files", plaintext="allow")
    narrow = site.client("narrow", "encrypt-job", "acme/billing")
    whole = site.client("whole", "encrypt-job", "acme")
    site.start()
    order = {"kind": "encrypt", "tenant": "acme", "key": "billing"}
    narrow.post("/v1/jobs", order, status=403)
    assert kt.json("jobs", "list") == []
    whole.post("/v1/jobs", order, status=202)


def test_a_client_cannot_take_the_id_that_a_schedule_will_need(kt, site):
    ops = site.client("ops", "verify", "acme")
    site.start()
    order = {"kind": "verify", "tenant": "acme"}
    error = ops.post("/v1/jobs", order | {"id": "schedule/m/2099-01-01T00:00:00Z"}, status=400)
    assert "schedule/" in error["error"]["message"]
    assert kt.json("jobs", "list") == []
    ops.post("/v1/jobs", order | {"id": "scheduled/1"}, status=202)


@pytest.mark.sanitized
def test_a_request_id_of_digits_is_not_taken_for_another_jobs_number(kt, site):
    both = site.client("both", "shred")
    own = site.client("own", "shred", "globex")
    site.start()
    shred = {"kind": "shred", "reason": "asked"}
    first = both.post("/v1/jobs", shred | {"tenant": "acme"})["id"]
    second = own.post("/v1/jobs", shred | {"tenant": "globex", "id": str(first)})["id"]
    path = f"/v1/jobs/{first}"

    assert own.get(path)["id"] == second
    own.get(f"{path}?by=number", status=404)
    assert "?by=" in both.get(path, status=409)["error"]["hint"]
    both.post(f"{path}/cancel", status=409)
    assert both.get(f"{path}?by=number")["id"] == first
    both.get(f"/v1/jobs/{second}?by=request_id", status=404)
    both.get(f"{path}?by=guess", status=400)
    assert both.post(f"{path}/cancel?by=request_id")["id"] == second
    assert (kt.job(first)["state"], kt.job(second)["state"]) == ("queued", "cancelled")

    third = both.post("/v1/jobs", shred | {"tenant": "acme", "id": str(second + 1)})["id"]
    assert both.get(f"/v1/jobs/{third}")["request_id"] == str(third)
    site.stop()


def test_a_pruned_job_still_answers_its_request(kt, site):
    ops, admin = site.client("ops", "verify", "acme"), site.client("admin", "jobs")
    other = site.client("other", "rotate-kek")
    site.start()
    order = {"id": "old", "kind": "verify", "tenant": "acme"}
    ops.post("/v1/jobs", order)
    ops.post("/v1/jobs/old/cancel")
    kt.sql("UPDATE keyturn.jobs SET ended_at = now() - interval '100 days'")
    kt.run("jobs", "prune")

    summary = kt.job("old")
    assert summary["pruned"]
    assert ops.post("/v1/jobs", order, status=200) == admin.get("/v1/jobs/old") == summary
    ops.get("/v1/jobs/old", status=404)
    other.get("/v1/jobs/old", status=404)


@pytest.mark.sanitized
def test_an_erasure_from_request_to_receipt(kt, site):
    privacy = site.client("privacy", "shred, receipt, keys")
    billing = site.client("billing", "shred, receipt", "acme/billing")
    site.start()
    receipt = tenant_path("acme", "receipt")
    shred = {"kind": "shred", "tenant": "acme", "reason": "asked"}

    billing.post("/v1/jobs", shred, status=403)
    billing.post("/v1/jobs", shred | {"id": "one-key", "key": "billing"})
    kt.run("worker", "--drain")
    assert billing.get(f"{receipt}?key=billing")["statement"]["key"] == "billing"
    assert privacy.get(f"{receipt}?id=one-key")["statement"]["key"] == "billing"
    privacy.get(receipt, status=404)
    assert kt.export("acme") == FILES

    privacy.post("/v1/jobs", shred | {"id": "whole"})
    kt.run("worker", "--drain")
    assert {key["state"] for key in privacy.get(tenant_path("acme", "keys"))["deks"]} == {
        "destroyed"
    }
    answer = privacy.request("GET", receipt)
    assert answer.json == kt.json("receipt", "show", "acme")
    assert answer.json["statement"]["requested_by"] == "client privacy"
    (kt.folder / "receipt.json").write_bytes(answer.bytes)
    public_key = "receipts/installation/public-key.pem"
    kt.run("receipt", "verify", "receipt.json", "--public-key", public_key)

    for query in ["", "?id=whole", "?key=default"]:
        billing.get(receipt + query, status=403)
    billing.get(f"{receipt}?key=billing&id=whole", status=404)
    privacy.post("/v1/jobs/whole/cancel", status=409)
    site.stop()


def test_a_shred_waits_for_shred_after_and_can_be_called_off(kt, site):
    kt.configure("keyturn", shred_after="1h")
    privacy = site.client("privacy", "shred", "acme")
    site.start()
    privacy.post("/v1/jobs", {"id": "oops", "kind": "shred", "tenant": "acme", "reason": "asked"})

    # The service's own setting holds, although this worker's is laxer.
    kt.configure("keyturn", shred_after=0)
    kt.run("worker", "--drain")
    assert privacy.get("/v1/jobs/oops")["state"] == "waiting"
    kt.run("datakey", "acme", code=4)
    assert privacy.post("/v1/jobs/oops/cancel")["state"] == "cancelled"
    assert kt.export("acme") == FILES


def test_keys_do_not_move_to_a_root_that_a_running_service_lacks(kt, site):
    site.start()
    kt.run("keygen", "next.key")
    kt.configure("root next", type="file", path="next.key")
    assert "(serve) cannot use the root" in kt.run("rotate", "root", "next", "--run", code=3).err

    site.stop()
    site.start()
    kt.run("rotate", "root", "next", "--run")
    site.anonymous.get("/readyz")
