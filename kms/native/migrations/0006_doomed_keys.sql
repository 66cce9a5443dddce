-- Under a profile: the keys that the master key wrapped for a tenant when its erasure was scheduled.
CREATE TABLE adopted_doomed_keys (
    request_id text PRIMARY KEY REFERENCES erasures,
    ids text[] NOT NULL, -- as hex
    aliases text[] NOT NULL
);
