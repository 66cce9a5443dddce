-- Every statement that destroys a key of keyturn's own is in this file.

-- name: intermediates_drop
UPDATE intermediate_keys i SET state = 'destroyed', wrapped = NULL, destroyed_at = clock_timestamp()
WHERE state = 'superseded' AND adopted_count = 0
  AND NOT EXISTS (SELECT FROM keks WHERE intermediate_version = i.version)

-- name: intermediates_lost_and_idle
SELECT FROM intermediate_keys i
WHERE lost_at IS NOT NULL AND state = 'superseded'
  AND NOT EXISTS (SELECT FROM keks WHERE intermediate_version = i.version)

-- name: keks_drop
UPDATE keks k
SET state = 'destroyed', wrapped = NULL, intermediate_version = NULL,
    destroyed_at = clock_timestamp()
WHERE tenant = ANY ($1) AND state = 'superseded'
  AND NOT EXISTS (SELECT FROM deks d WHERE d.tenant = k.tenant AND d.kek_version = k.version)

-- name: deks_destroy_retired
-- $3 is when the scan began. A key that this same scan retired has a later retired_at.
UPDATE deks d
SET state = 'destroyed', wrapped = NULL, kek_version = NULL, destroyed_at = clock_timestamp()
FROM unnest($1, $2) unused (tenant, id)
WHERE d.tenant = unused.tenant AND d.id = unused.id
  AND d.state = 'retired' AND d.cutoff < $3 AND d.retired_at + $4 < $3
  AND d.copies IS DISTINCT FROM 'outside'
  AND NOT EXISTS (SELECT FROM holds WHERE tenant = d.tenant)

-- name: deks_retire
UPDATE deks d SET state = 'retired', retired_at = greatest(clock_timestamp(), $3)
FROM unnest($1, $2) unused (tenant, id)
WHERE d.tenant = unused.tenant AND d.id = unused.id AND d.state = 'superseded' AND d.cutoff < $3
  AND d.copies IS DISTINCT FROM 'outside'

-- name: dek_revive
-- Moving the cutoff voids any scan that is under way.
UPDATE deks SET state = 'superseded', retired_at = NULL, cutoff = greatest(cutoff, clock_timestamp())
WHERE tenant = $1 AND id = $2 AND state = 'retired'

-- name: erasure_record
INSERT INTO erasures (request_id, tenant, key_name, reason, actor, due_at, state)
VALUES ($1, $2, $3, $4, $5, coalesce($6, now()), 'scheduled')
ON CONFLICT DO NOTHING

-- name: erasure_cancel
-- Too late if another order has destroyed the same keys, unless this one stands alone ($2).
UPDATE erasures e SET state = 'cancelled', ended_at = clock_timestamp()
WHERE request_id = $1 AND state = 'scheduled'
  AND NOT EXISTS (SELECT FROM bans b
                  WHERE NOT $2 AND b.tenant = e.tenant AND b.state = 'destroyed'
                    AND (b.key_name IS NULL OR b.key_name = e.key_name))

-- name: erasure_complete
UPDATE erasures e SET state = 'destroyed', ended_at = clock_timestamp()
WHERE request_id = $1 AND (state = 'scheduled' OR ($3 AND state = 'cancelled'))
  AND ($3
       OR ($2 AND due_at <= clock_timestamp()
           AND NOT EXISTS (SELECT FROM holds WHERE tenant = e.tenant))
       OR EXISTS (SELECT FROM bans b
                  WHERE NOT $4 AND b.tenant = e.tenant AND b.state = 'destroyed'
                    AND (b.key_name IS NULL OR b.key_name = e.key_name)))

-- name: erasure_destroy_deks
UPDATE deks d
SET state = 'destroyed', wrapped = NULL, kek_version = NULL, destroyed_at = clock_timestamp()
FROM erasures e
WHERE e.request_id = $1 AND e.state = 'destroyed' AND d.tenant = e.tenant
  AND (e.key_name IS NULL OR d.name = e.key_name) AND d.state <> 'destroyed'

-- name: erasure_destroy_keks
UPDATE keks k
SET state = 'destroyed', wrapped = NULL, intermediate_version = NULL,
    destroyed_at = clock_timestamp()
FROM erasures e
WHERE e.request_id = $1 AND e.state = 'destroyed' AND k.tenant = e.tenant
  AND e.key_name IS NULL AND k.state <> 'destroyed'

-- name: erasure_read
SELECT state = 'cancelled', state = 'destroyed', due_at, ended_at, scheduled_at
FROM erasures WHERE request_id = $1 AND tenant = $2 AND key_name IS NOT DISTINCT FROM $3
