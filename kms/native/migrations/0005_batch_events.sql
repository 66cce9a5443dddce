-- Events of one statement that differ only in their tenant become one event, which lists them. A
-- rotation of a whole fleet would otherwise spend most of its time on the audit log.
CREATE FUNCTION events_of(event text, detail jsonb, tenants text[])
RETURNS TABLE (event text, tenant text, detail jsonb) LANGUAGE sql IMMUTABLE AS $$
    SELECT event, tenants[1], detail WHERE cardinality(tenants) = 1
    UNION ALL
    SELECT event, NULL, detail || jsonb_build_object('tenants', tenants[first:first + 249])
    FROM generate_series(1, cardinality(tenants), 250) first WHERE cardinality(tenants) > 1
$$;

CREATE OR REPLACE FUNCTION note_changed_deks() RETURNS trigger LANGUAGE plpgsql
SET search_path FROM CURRENT SET enable_nestloop = off SET enable_hashjoin = on SET jit = off AS $$
BEGIN
    WITH changed AS MATERIALIZED (
        SELECT tenant, id, a.name, a.version, a.state, a.kek_version,
               a.state <> b.state AS has_moved_on, a.wrapped <> b.wrapped AS is_rewrapped
        FROM after a JOIN before b USING (tenant, id)
    )
    INSERT INTO key_events (event, tenant, detail)
    SELECT 'dek.' || state, tenant,
           jsonb_build_object('key_id', encode(id, 'hex'), 'name', name, 'version', version)
    FROM changed WHERE has_moved_on
    UNION ALL
    SELECT noted.*
    FROM (SELECT keys, kek_version, array_agg(tenant) AS tenants
          FROM (SELECT tenant, kek_version, count(*) AS keys FROM changed WHERE is_rewrapped
                GROUP BY tenant, kek_version) each_tenant
          GROUP BY keys, kek_version) alike,
         events_of('dek.rewrapped', jsonb_build_object('keys', keys, 'kek_version', kek_version),
                   tenants) noted;
    RETURN NULL;
END $$;

CREATE FUNCTION kek_detail(version bigint, parent bigint) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_strip_nulls(jsonb_build_object('version', version, 'intermediate_version', parent))
$$;

CREATE FUNCTION note_new_keks() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO key_events (event, tenant, detail)
    SELECT noted.*
    FROM (SELECT version, intermediate_version, array_agg(tenant) AS tenants FROM after
          GROUP BY 1, 2) alike,
         events_of('kek.created', kek_detail(version, intermediate_version), tenants) noted;
    RETURN NULL;
END $$;

CREATE FUNCTION note_changed_keks() RETURNS trigger LANGUAGE plpgsql
SET search_path FROM CURRENT SET enable_nestloop = off SET enable_hashjoin = on SET jit = off AS $$
BEGIN
    INSERT INTO key_events (event, tenant, detail)
    SELECT noted.*
    FROM (SELECT CASE a.state WHEN b.state THEN 'rewrapped' ELSE a.state END AS change, version,
                 a.intermediate_version, array_agg(tenant) AS tenants
          FROM after a JOIN before b USING (tenant, version)
          WHERE (a.state, a.wrapped) IS DISTINCT FROM (b.state, b.wrapped)
          GROUP BY 1, 2, 3) alike,
         events_of('kek.' || change, kek_detail(version, intermediate_version), tenants) noted;
    RETURN NULL;
END $$;

DROP TRIGGER note ON keks;
CREATE TRIGGER note_new AFTER INSERT ON keks REFERENCING NEW TABLE AS after
    FOR EACH STATEMENT EXECUTE FUNCTION note_new_keks();
CREATE TRIGGER note_changed AFTER UPDATE ON keks REFERENCING OLD TABLE AS before NEW TABLE AS after
    FOR EACH STATEMENT EXECUTE FUNCTION note_changed_keks();
