-- A row here proves nothing: a slot counts only while it has a voucher that the active KEK opens.
CREATE TABLE slots (
    tenant text COLLATE "C" NOT NULL REFERENCES tenants,
    id bytea NOT NULL CHECK (length(id) = 16),
    name text COLLATE "C" NOT NULL,
    kind text NOT NULL CHECK (kind IN ('password', 'recovery')),
    public_key bytea NOT NULL CHECK (length(public_key) = 32),
    passes integer NOT NULL, -- Argon2id's; zeros for a recovery slot
    memory_kib integer NOT NULL,
    lanes integer NOT NULL,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, name)
);

-- One for each slot and each KEK that exists.
CREATE TABLE slot_boxes (
    tenant text COLLATE "C" NOT NULL,
    slot bytea NOT NULL,
    kek_version bigint NOT NULL,
    box bytea NOT NULL,
    voucher bytea NOT NULL,
    PRIMARY KEY (tenant, slot, kek_version),
    FOREIGN KEY (tenant, slot) REFERENCES slots ON DELETE CASCADE,
    FOREIGN KEY (tenant, kek_version) REFERENCES keks
);

-- A box goes with its KEK, and the slots with the tenant's last one, whichever statement does that.
CREATE FUNCTION drop_dead_boxes() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    owners text[] := ARRAY(SELECT tenant FROM after WHERE state = 'destroyed');
BEGIN
    owners := ARRAY(SELECT DISTINCT tenant FROM slots WHERE tenant = ANY (owners));
    IF owners <> '{}' THEN
        DELETE FROM slot_boxes b
        WHERE tenant = ANY (owners)
          AND (SELECT state FROM keks WHERE tenant = b.tenant AND version = b.kek_version) = 'destroyed';
        DELETE FROM slots s
        WHERE tenant = ANY (owners)
          AND NOT EXISTS (SELECT FROM keks WHERE tenant = s.tenant AND state <> 'destroyed');
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER remove_boxes AFTER UPDATE ON keks REFERENCING NEW TABLE AS after
    FOR EACH STATEMENT EXECUTE FUNCTION drop_dead_boxes();

CREATE TRIGGER note AFTER INSERT OR DELETE ON slots
    FOR EACH ROW EXECUTE FUNCTION note_row('slot', 'added', 'name', 'kind');

-- When a recovery found that its root does not open it. It is kept, since the root may turn up.
ALTER TABLE intermediate_keys ADD lost_at timestamptz CHECK (lost_at IS NULL OR state <> 'active');
CREATE INDEX intermediate_keys_lost ON intermediate_keys (version) WHERE lost_at IS NOT NULL;

-- Signing keys that went with a lost root. What they signed still counts.
CREATE TABLE former_signing_keys (
    public_key bytea PRIMARY KEY CHECK (length(public_key) = 32),
    noted_at timestamptz NOT NULL DEFAULT clock_timestamp()
);
