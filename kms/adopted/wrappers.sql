-- name: adopted_root_active
SELECT name, probe FROM intermediate_keys JOIN roots ON name = root WHERE state = 'active'

-- name: adopted_root_hold_active
SELECT name, probe FROM intermediate_keys i JOIN roots ON name = root WHERE state = 'active'
FOR SHARE OF i
