-- A key is put on record as destroyed before it is deleted from the application's store.
-- Rows are found one by one: a tenant can gain a million at once, and a join that was planned for
-- the few that it had before takes quadratic time.

-- name: adopted_keys_condemn
-- $3 is when the scan began. One that is on record already was not deleted then: a new job would
-- have made it superseded again.
UPDATE adopted_keys n SET state = 'destroyed', destroyed_at = clock_timestamp()
WHERE ctid = ANY (ARRAY(SELECT (SELECT ctid FROM adopted_keys WHERE tenant = k.tenant AND id = k.id)
                        FROM unnest($1, $2) k (tenant, id)))
  AND n.state IN ('retired', 'destroyed') AND n.cutoff < $3 AND n.retired_at + $4 < $3
  AND NOT EXISTS (SELECT FROM holds WHERE tenant = n.tenant)
RETURNING encode(n.id, 'hex')

-- name: adopted_keys_retire
UPDATE adopted_keys n SET state = 'retired', retired_at = greatest(clock_timestamp(), $3)
WHERE ctid = ANY (ARRAY(SELECT (SELECT ctid FROM adopted_keys WHERE tenant = k.tenant AND id = k.id)
                        FROM unnest($1, $2) k (tenant, id)))
  AND n.state = 'superseded' AND n.cutoff < $3

-- name: adopted_keys_shred
-- The application may keep a key for $7 after it is deleted.
INSERT INTO adopted_keys AS n (tenant, id, name, version, alias, created_at, state, cutoff, destroyed_at)
SELECT tenant, id, nullif(name, ''), version, nullif(alias, ''),
       timestamptz 'epoch' + nullif(birth, 0) * interval '1 microsecond', 'destroyed',
       clock_timestamp() + $7, clock_timestamp()
FROM unnest($1, $2, $3, $4, $5, $6) k (tenant, id, name, version, alias, birth)
ON CONFLICT (tenant, id) DO UPDATE
SET state = 'destroyed', cutoff = greatest(n.cutoff, excluded.cutoff),
    destroyed_at = excluded.destroyed_at

-- name: adopted_erasure_read
SELECT deleted_at, had_key_slots, keks_may_have_copies, rewrapped_at
FROM adopted_erasures WHERE request_id = $1

-- name: adopted_erasure_begin
INSERT INTO adopted_erasures AS e (request_id, had_key_slots, keks_may_have_copies) VALUES ($1, $2, $3)
ON CONFLICT (request_id) DO UPDATE
SET had_key_slots = e.had_key_slots OR $2, keks_may_have_copies = e.keks_may_have_copies OR $3

-- name: adopted_erasure_finish
UPDATE adopted_erasures SET deleted_at = clock_timestamp() WHERE request_id = $1
