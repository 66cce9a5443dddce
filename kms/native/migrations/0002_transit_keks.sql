-- A KEK may be a version of a key in Transit instead. Its row then has no intermediate key, and its
-- wrapped bytes are empty while it lives. The columns outlast it, to say what Transit must drop.
ALTER TABLE keks
    ADD transit text, -- the name of a [transit] section
    ADD transit_mount_id text,
    ADD transit_key text CHECK (transit_key ~ '^keyturn-[0-9a-f-]+$'),
    ADD transit_version bigint,
    ADD transit_gone_at timestamptz, -- when Transit was seen to have dropped it
    ADD transit_copyable boolean NOT NULL DEFAULT false, -- it could be exported when it was dropped
    DROP CONSTRAINT keks_check1,
    ADD CONSTRAINT keks_one_home
        CHECK ((intermediate_version IS NOT NULL) = (wrapped IS NOT NULL AND transit IS NULL)),
    ADD CONSTRAINT keks_whole_place
        CHECK (num_nulls(transit, transit_mount_id, transit_key, transit_version) IN (0, 4));
