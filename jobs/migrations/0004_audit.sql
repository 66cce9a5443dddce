-- Events wait here, written with the change that they describe, until they are chained.
CREATE TABLE audit_pending (
    place bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    origin uuid NOT NULL DEFAULT gen_random_uuid(),
    at timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor text NOT NULL,
    event text NOT NULL,
    tenant text,
    detail jsonb NOT NULL
);

-- hash is the SHA-256 of the hash before it and of entry, which is JSON.
CREATE TABLE audit (
    sequence bigint PRIMARY KEY,
    origin uuid NOT NULL UNIQUE,
    entry text NOT NULL,
    hash bytea NOT NULL
);

CREATE TABLE audit_head (
    sequence bigint NOT NULL,
    hash bytea NOT NULL,
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row)
);
INSERT INTO audit_head VALUES (0, decode(repeat('00', 32), 'hex'));

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'the audit log is append-only';
END $$;
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

CREATE FUNCTION audit_job() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO audit_pending (actor, event, tenant, detail)
    VALUES (CASE WHEN TG_OP = 'INSERT' THEN NEW.actor
                 ELSE coalesce(nullif(current_setting('keyturn.actor', true), ''), 'a worker') END,
            'job.' || NEW.state, NEW.options ->> 'tenant',
            jsonb_build_object('job', NEW.id, 'request_id', NEW.request_id, 'kind', NEW.kind)
            || CASE WHEN TG_OP = 'INSERT'
                    THEN NEW.options - 'tenant' || jsonb_build_object('tenant_count', NEW.tenant_count)
                    WHEN NEW.ended_at IS NOT NULL
                    THEN jsonb_build_object('rewritten', NEW.rewritten, 'failed', NEW.failed)
                    ELSE '{}' END);
    RETURN NULL;
END $$;
CREATE TRIGGER audit_new AFTER INSERT ON jobs FOR EACH ROW EXECUTE FUNCTION audit_job();
CREATE TRIGGER audit_state AFTER UPDATE OF state ON jobs
    FOR EACH ROW WHEN (OLD.state <> NEW.state) EXECUTE FUNCTION audit_job();

-- Items that a job names although they are no failure: the plaintext that a shred leaves.
CREATE TABLE mentions (
    job_id bigint NOT NULL REFERENCES jobs ON DELETE CASCADE,
    source text NOT NULL,
    name text NOT NULL
);
CREATE INDEX mentions_by_job ON mentions (job_id);
