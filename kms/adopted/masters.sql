-- name: adopted_root_active
SELECT name, probe FROM intermediate_keys JOIN roots ON name = root WHERE state = 'active'

-- name: adopted_root_hold_active
SELECT name, probe FROM intermediate_keys i JOIN roots ON name = root WHERE state = 'active'
FOR SHARE OF i

-- name: adopted_root_is_known
SELECT FROM roots WHERE name = $1

-- name: adopted_root_remember
INSERT INTO roots (name, probe, is_outside) VALUES ($1, $2, true) ON CONFLICT DO NOTHING
