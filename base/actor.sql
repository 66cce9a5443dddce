-- name: actor_announce
SELECT set_config('keyturn.actor', $1, true)
