-- Whose keys this database is about. NULL until it is first used.
ALTER TABLE keyring ADD profile text;
UPDATE keyring SET profile = 'native' WHERE EXISTS (SELECT FROM intermediate_keys);

-- Under a profile: how many of the application's keys were last seen to need this key's root.
ALTER TABLE intermediate_keys ADD adopted_count bigint NOT NULL DEFAULT 0;

-- Under a profile: it was seen to open the application's keys before it was ever active.
ALTER TABLE roots ADD is_outside boolean NOT NULL DEFAULT false;

-- What an application does not record about a key of its own. Most keys have no row. The
-- application alone says which keys exist and which are current.
CREATE TABLE adopted_keys (
    tenant text COLLATE "C" NOT NULL,
    id bytea NOT NULL CHECK (length(id) = 16),
    name text COLLATE "C", -- NULL for a KEK
    version bigint NOT NULL,
    alias text COLLATE "C",
    state text NOT NULL CHECK (state IN ('active', 'superseded', 'retired', 'destroyed')),
    cutoff timestamptz,
    created_at timestamptz,
    superseded_at timestamptz, -- NULL if the application did that
    retired_at timestamptz,
    destroyed_at timestamptz,
    PRIMARY KEY (tenant, id)
);
CREATE INDEX adopted_keys_destroyed ON adopted_keys (tenant, id) WHERE state = 'destroyed';

-- A hash index, because a name may be too long for any other.
CREATE INDEX adopted_keys_destroyed_by_name ON adopted_keys USING hash ((tenant || '/' || name))
    WHERE state = 'destroyed';

-- A request may supersede only the key that was current when it first came.
CREATE TABLE adopted_intents (
    request_id text NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    line bytea NOT NULL, -- a hash of the key's name
    replaces bytea NOT NULL,
    token bytea NOT NULL DEFAULT substr(sha256(uuid_send(gen_random_uuid())), 1, 16),
    is_done boolean NOT NULL DEFAULT false,
    PRIMARY KEY (request_id, tenant, line)
);

-- An erasure deletes the application's keys once. Those that it makes afterwards need another.
CREATE TABLE adopted_erasures (
    request_id text PRIMARY KEY REFERENCES erasures,
    had_key_slots boolean NOT NULL,
    keks_may_have_copies boolean NOT NULL,
    deleted_at timestamptz
);

CREATE FUNCTION note_adopted_key() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO key_events (event, tenant, detail)
    VALUES (CASE WHEN NEW.name IS NULL THEN 'kek.' ELSE 'dek.' END || NEW.state, NEW.tenant,
            jsonb_strip_nulls(jsonb_build_object('key_id', encode(NEW.id, 'hex'), 'name', NEW.name,
                                                 'version', NEW.version, 'alias', NEW.alias)));
    RETURN NULL;
END $$;
CREATE TRIGGER note_new AFTER INSERT ON adopted_keys
    FOR EACH ROW WHEN (NEW.state <> 'active') EXECUTE FUNCTION note_adopted_key();
CREATE TRIGGER note_changed AFTER UPDATE ON adopted_keys
    FOR EACH ROW WHEN (NEW.state <> OLD.state) EXECUTE FUNCTION note_adopted_key();
