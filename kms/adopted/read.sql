-- name: adopted_hand_out
INSERT INTO adopted_keys AS n (tenant, id, name, version, alias, created_at, state, cutoff)
VALUES ($1, $2, $3, $4, $5, $6, 'active', clock_timestamp() + $7)
ON CONFLICT (tenant, id) DO UPDATE
SET cutoff = greatest(n.cutoff, excluded.cutoff), retired_at = NULL,
    state = CASE n.state WHEN 'retired' THEN 'superseded' ELSE n.state END
WHERE n.state <> 'destroyed'
RETURNING cutoff
