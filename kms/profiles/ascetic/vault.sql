-- name: ascetic_newest_deks
-- After its own shred the application makes a new key of the old name, which opens only new DEKs.
SELECT encrypted_dek FROM {table} WHERE tenant_id = $1::{tenant} ORDER BY created_at DESC LIMIT 16
