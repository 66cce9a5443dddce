-- Signs receipts. It moves to each new intermediate key, and never changes.
CREATE TABLE signing_key (
    public_key bytea NOT NULL CHECK (length(public_key) = 32),
    intermediate_version bigint NOT NULL REFERENCES intermediate_keys (live_version),
    wrapped bytea NOT NULL,
    is_marked boolean NOT NULL DEFAULT false,
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row)
);

-- The signed records whose effect this database has. One that is in the place for receipts but not
-- here shows that the database is older than it should be.
CREATE TABLE records (
    name text COLLATE "C" PRIMARY KEY,
    sequence bigint NOT NULL,
    type text NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    request_id text,
    state text,
    document text NOT NULL
);
CREATE INDEX records_in_order ON records (sequence);
CREATE INDEX records_by_tenant ON records (tenant);
CREATE INDEX records_by_request ON records (request_id);

CREATE TABLE holds (
    tenant text COLLATE "C" PRIMARY KEY REFERENCES tenants,
    reason text NOT NULL,
    placed_by text NOT NULL,
    placed_at timestamptz NOT NULL
);

-- attester is NULL if the provider said so.
ALTER TABLE roots ADD gone_at timestamptz, ADD attester text;

-- Written with each change, and moved from here to the audit log in the ledger.
CREATE TABLE key_events (
    place bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    origin uuid NOT NULL DEFAULT gen_random_uuid(),
    at timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor text NOT NULL
        DEFAULT coalesce(nullif(current_setting('keyturn.actor', true), ''), 'SQL user ' || session_user),
    event text NOT NULL,
    tenant text,
    detail jsonb NOT NULL
);

CREATE FUNCTION note_new_deks() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO key_events (event, tenant, detail)
    SELECT 'dek.created', tenant,
           jsonb_build_object('key_id', encode(id, 'hex'), 'name', name, 'version', version)
    FROM after;
    RETURN NULL;
END $$;
CREATE TRIGGER note_new AFTER INSERT ON deks REFERENCING NEW TABLE AS after
    FOR EACH STATEMENT EXECUTE FUNCTION note_new_deks();

-- Rewrapping is noted once for each tenant and batch, and a change of state for each key.
CREATE FUNCTION note_changed_deks() RETURNS trigger LANGUAGE plpgsql
SET search_path FROM CURRENT SET enable_nestloop = off AS $$
BEGIN
    INSERT INTO key_events (event, tenant, detail)
    SELECT 'dek.' || a.state, tenant,
           jsonb_build_object('key_id', encode(id, 'hex'), 'name', a.name, 'version', a.version)
    FROM after a JOIN before b USING (tenant, id) WHERE a.state <> b.state
    UNION ALL
    SELECT 'dek.rewrapped', tenant, jsonb_build_object('keys', count(*), 'kek_version', a.kek_version)
    FROM after a JOIN before b USING (tenant, id) WHERE a.wrapped <> b.wrapped
    GROUP BY tenant, a.kek_version;
    RETURN NULL;
END $$;
CREATE TRIGGER note_changed AFTER UPDATE ON deks REFERENCING OLD TABLE AS before NEW TABLE AS after
    FOR EACH STATEMENT EXECUTE FUNCTION note_changed_deks();

-- For a row of any other table.
-- The arguments are its noun, the verb for a new one, and the columns to note.
CREATE FUNCTION note_row() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    now_is jsonb := to_jsonb(coalesce(NEW, OLD));
    change text := CASE
        WHEN TG_OP = 'DELETE' THEN 'removed'
        WHEN TG_OP = 'INSERT' OR TG_TABLE_NAME = 'holds' THEN TG_ARGV[1]
        WHEN TG_TABLE_NAME = 'roots' THEN 'destroyed'
        WHEN now_is -> 'state' = to_jsonb(OLD) -> 'state' THEN 'rewrapped'
        ELSE now_is ->> 'state' END;
    detail jsonb := '{}';
BEGIN
    FOR i IN 2 .. TG_NARGS - 1 LOOP
        detail := detail || jsonb_build_object(TG_ARGV[i], now_is -> TG_ARGV[i]);
    END LOOP;
    INSERT INTO key_events (event, tenant, detail)
    VALUES (TG_ARGV[0] || '.' || change, now_is ->> 'tenant', jsonb_strip_nulls(detail));
    RETURN NULL;
END $$;

CREATE TRIGGER note AFTER INSERT OR UPDATE OF state, wrapped ON keks
    FOR EACH ROW EXECUTE FUNCTION note_row('kek', 'created', 'version', 'intermediate_version');
CREATE TRIGGER note AFTER INSERT OR UPDATE OF state, wrapped ON intermediate_keys
    FOR EACH ROW EXECUTE FUNCTION note_row('intermediate', 'created', 'version', 'root');
CREATE TRIGGER note AFTER INSERT OR UPDATE OF gone_at ON roots
    FOR EACH ROW EXECUTE FUNCTION note_row('root', 'added', 'name', 'attester');
CREATE TRIGGER note AFTER INSERT OR UPDATE OF state ON erasures
    FOR EACH ROW EXECUTE FUNCTION note_row('erasure', 'scheduled', 'request_id', 'key_name', 'reason');
CREATE TRIGGER note AFTER INSERT OR UPDATE OR DELETE ON holds
    FOR EACH ROW EXECUTE FUNCTION note_row('hold', 'placed', 'reason');
