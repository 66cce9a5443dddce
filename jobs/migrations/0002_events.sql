-- Events are recorded only while this row exists. It also holds the lease of their one publisher.
CREATE TABLE publisher (
    holder bigint,
    held_until timestamptz NOT NULL DEFAULT '-infinity',
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row)
);

-- Events that Kafka has not yet confirmed. Those of one stream are published in order. One that is
-- too large for a broker would hold up its stream for good.
CREATE TABLE outbox (
    sequence bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    stream text NOT NULL,
    key text NOT NULL,
    body jsonb NOT NULL CHECK (octet_length(body::text) <= 65536)
);

-- Records an event in the caller's transaction. The tenant and the job may be NULL; details is an
-- object of further fields.
CREATE FUNCTION add_event(event_type text, tenant text, job_id bigint, details jsonb) RETURNS void
LANGUAGE sql SET search_path FROM CURRENT AS $$
    INSERT INTO outbox (stream, key, body)
    SELECT coalesce('job ' || job_id, 'tenant ' || tenant, ''),
           coalesce(tenant, 'job/' || job_id, ''),
           coalesce(details, '{}') || jsonb_build_object(
               'schema', 1,
               'id', gen_random_uuid(),
               'type', event_type,
               'time', to_char(clock_timestamp() AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"'),
               'tenant', tenant,
               'job_id', job_id)
    FROM publisher
$$;

CREATE FUNCTION add_job_event(event_type text, j jobs) RETURNS void
LANGUAGE sql SET search_path FROM CURRENT AS $$
    SELECT add_event(event_type, j.options ->> 'tenant', j.id, jsonb_build_object(
        'job', jsonb_build_object(
            'request_id', j.request_id, 'kind', j.kind, 'state', j.state, 'actor', j.actor,
            'options', j.options, 'tenant_count', j.tenant_count, 'error', j.error, 'hint', j.hint,
            'due_at', to_char(j.due_at AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS"Z"'),
            'counts', jsonb_build_object(
                'seen', j.seen, 'rewritten', j.rewritten, 'current', j.current,
                'skipped', j.skipped, 'conflicts', j.conflicts, 'failed', j.failed))))
$$;

-- A shred that is called off from outside leaves its memo as it was.
CREATE FUNCTION erasure_state(j jobs) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN j.kind = 'shred' AND j.state = 'cancelled'
                     AND j.memo #>> '{erasure,state}' IS DISTINCT FROM 'destroyed'
                THEN 'cancelled'
                ELSE j.memo #>> '{erasure,state}' END
$$;

-- It runs under the job's row lock, so one job's events are numbered in the order of their commits.
CREATE FUNCTION announce_job() RETURNS trigger
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF TG_OP = 'INSERT' THEN
        PERFORM add_job_event('job.created', NEW);
        RETURN NULL;
    END IF;

    IF erasure_state(NEW) IS NOT NULL AND erasure_state(NEW) IS DISTINCT FROM erasure_state(OLD) THEN
        PERFORM add_event('erasure.' || erasure_state(NEW), NEW.options ->> 'tenant', NEW.id,
            jsonb_build_object('erasure', jsonb_build_object(
                'request_id', NEW.request_id, 'state', erasure_state(NEW), 'actor', NEW.actor,
                'key', NEW.options -> 'key', 'reason', NEW.options -> 'reason',
                'due_at', NEW.memo #> '{erasure,due_at}',
                'destroyed_at', NEW.memo #> '{erasure,destroyed_at}')));
    END IF;
    IF NEW.state <> OLD.state THEN
        PERFORM add_job_event('job.' || NEW.state, NEW);
    END IF;
    RETURN NULL;
END
$$;

CREATE TRIGGER announce_new AFTER INSERT ON jobs FOR EACH ROW EXECUTE FUNCTION announce_job();

CREATE TRIGGER announce_change AFTER UPDATE OF state, memo ON jobs FOR EACH ROW
WHEN (NEW.state <> OLD.state OR NEW.memo -> 'erasure' IS DISTINCT FROM OLD.memo -> 'erasure')
EXECUTE FUNCTION announce_job();
