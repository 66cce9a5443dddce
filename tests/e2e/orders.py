"""One request, as Kafka takes it and as the command line does."""

KINDS = "rotate-root rotate-intermediate rotate-kek rotate-dek encrypt verify retire shred".split()


def command_for(request):
    words = [*request["kind"].split("-"), "--id", request["id"]]
    words += [request[field] for field in ("tenant", "root") if field in request]
    if request["kind"] == "shred":
        words += ["--yes", "--reason", request["reason"], *["--purge"] * request["purge"]]
    return words
