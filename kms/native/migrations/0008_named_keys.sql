-- One row for all the versions of a tenant's DEK of one name. It outlasts a shred.
CREATE TABLE named_keys (
    tenant text COLLATE "C" NOT NULL,
    name text COLLATE "C" NOT NULL,
    id bigint GENERATED ALWAYS AS IDENTITY (MAXVALUE 4294967295),
    purpose text NOT NULL DEFAULT 'encrypt' CHECK (purpose IN ('encrypt', 'sign', 'secret')),
    max_age_seconds bigint CHECK (max_age_seconds > 0),
    created_at timestamptz NOT NULL DEFAULT now()
);

INSERT INTO named_keys (tenant, name, created_at)
SELECT tenant, name, min(created_at) FROM deks GROUP BY tenant, name ORDER BY 3, 1, 2;

ALTER TABLE named_keys ADD PRIMARY KEY (tenant, name), ADD UNIQUE (id);

-- Most keys are plain, so whoever reads many keys looks only in here.
CREATE INDEX named_keys_unusual ON named_keys (tenant, name)
    WHERE purpose <> 'encrypt' OR max_age_seconds IS NOT NULL;

-- Not ON CONFLICT, which would use up an id for each name that is there already.
CREATE FUNCTION name_new_deks() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO named_keys (tenant, name)
    SELECT tenant, name FROM after a
    WHERE version = 1
      AND NOT EXISTS (SELECT FROM named_keys n WHERE n.tenant = a.tenant AND n.name = a.name);
    RETURN NULL;
END $$;
CREATE TRIGGER name_new AFTER INSERT ON deks REFERENCING NEW TABLE AS after
    FOR EACH STATEMENT EXECUTE FUNCTION name_new_deks();

CREATE FUNCTION keep_named_key() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE 'a named key keeps its name, id and purpose for good';
END $$;
CREATE TRIGGER keep BEFORE DELETE OR UPDATE OF tenant, name, id, purpose ON named_keys
    FOR EACH ROW EXECUTE FUNCTION keep_named_key();

-- copies is 'outside' once a client has used the key for ciphertext that no source holds, and
-- 'rewritten' once the operator has said so. Until copies_cutoff a service may use the key again
-- without asking.
ALTER TABLE deks
    ADD copies text,
    ADD copies_cutoff timestamptz,
    ADD CONSTRAINT deks_copies CHECK (
        copies IS NULL OR copies = 'rewritten' OR (copies = 'outside' AND state <> 'retired'));

-- sealed is in the object format, and opens to the name, a NUL and the value.
CREATE TABLE named_secrets (
    tenant text COLLATE "C" NOT NULL REFERENCES tenants,
    name text COLLATE "C" NOT NULL,
    sealed bytea NOT NULL CHECK (length(sealed) BETWEEN 1 AND 32768),
    version bigint NOT NULL,
    updated_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (tenant, name)
);

CREATE FUNCTION key_id_of(sealed bytea) RETURNS bytea LANGUAGE sql IMMUTABLE AS $$
    SELECT substr(sealed, 6, 16)
$$;
