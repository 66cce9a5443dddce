-- name: adopted_holds_find
SELECT tenant FROM holds WHERE tenant = ANY ($1)
