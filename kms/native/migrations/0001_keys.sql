-- Tells this key database from any other; the ledger remembers it.
CREATE TABLE keyring (
    id text NOT NULL,
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row)
);
INSERT INTO keyring (id) VALUES (gen_random_uuid());

-- Every root that has ever been active. probe is a random key that only those bytes unwrap.
CREATE TABLE roots (
    name text PRIMARY KEY,
    probe bytea NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);

-- A destroyed key keeps its row and loses its bytes. Children refer to live_version, which is then
-- NULL, so the database itself refuses to destroy a key that still wraps another.
CREATE TABLE intermediate_keys (
    version bigint PRIMARY KEY,
    root text NOT NULL REFERENCES roots,
    state text NOT NULL CHECK (state IN ('active', 'superseded', 'destroyed')),
    wrapped bytea CHECK ((wrapped IS NULL) = (state = 'destroyed')),
    live_version bigint UNIQUE
        GENERATED ALWAYS AS (CASE WHEN wrapped IS NOT NULL THEN version END) STORED,
    request_id text UNIQUE,
    created_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    destroyed_at timestamptz
);
CREATE UNIQUE INDEX intermediate_keys_one_active ON intermediate_keys (state) WHERE state = 'active';

-- Whoever changes or hands out a tenant's keys locks its row first.
CREATE TABLE tenants (
    name text COLLATE "C" PRIMARY KEY,
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE keks (
    tenant text COLLATE "C" NOT NULL REFERENCES tenants,
    version bigint NOT NULL,
    state text NOT NULL CHECK (state IN ('active', 'superseded', 'destroyed')),
    intermediate_version bigint REFERENCES intermediate_keys (live_version),
    wrapped bytea CHECK ((wrapped IS NULL) = (state = 'destroyed')),
    live_version bigint GENERATED ALWAYS AS (CASE WHEN wrapped IS NOT NULL THEN version END) STORED,
    request_id text,
    created_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    destroyed_at timestamptz,
    PRIMARY KEY (tenant, version),
    UNIQUE (tenant, live_version),
    CHECK ((wrapped IS NULL) = (intermediate_version IS NULL))
);
CREATE UNIQUE INDEX keks_one_active ON keks (tenant) WHERE state = 'active';
CREATE INDEX keks_by_parent ON keks (intermediate_version);

CREATE TABLE deks (
    tenant text COLLATE "C" NOT NULL REFERENCES tenants,
    id bytea NOT NULL CHECK (length(id) = 16),
    name text COLLATE "C" NOT NULL,
    version bigint NOT NULL,
    state text NOT NULL CHECK (state IN ('active', 'superseded', 'retired', 'destroyed')),
    kek_version bigint,
    wrapped bytea CHECK ((wrapped IS NULL) = (state = 'destroyed')),
    request_id text,
    cutoff timestamptz,
    created_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    superseded_at timestamptz,
    retired_at timestamptz,
    destroyed_at timestamptz,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, name, version),
    FOREIGN KEY (tenant, kek_version) REFERENCES keks (tenant, live_version),
    CHECK ((wrapped IS NULL) = (kek_version IS NULL))
) WITH (fillfactor = 70);
CREATE UNIQUE INDEX deks_one_active ON deks (tenant, name) WHERE state = 'active';

-- One row per order to shred, kept for good: a destroyed one is the tombstone.
CREATE TABLE erasures (
    request_id text PRIMARY KEY,
    tenant text COLLATE "C" NOT NULL REFERENCES tenants,
    key_name text COLLATE "C", -- NULL for the whole tenant
    state text NOT NULL CHECK (state IN ('scheduled', 'cancelled', 'destroyed')),
    reason text NOT NULL,
    actor text NOT NULL,
    scheduled_at timestamptz NOT NULL DEFAULT now(),
    due_at timestamptz NOT NULL,
    ended_at timestamptz
);
CREATE INDEX erasures_by_tenant ON erasures (tenant);

-- What stops a tenant or a key name from being used.
CREATE VIEW bans AS SELECT tenant, key_name, state FROM erasures WHERE state <> 'cancelled';
