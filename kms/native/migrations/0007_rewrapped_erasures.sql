-- When a root's rotation last met a key of the tenant after the deletion. It may have been an erased
-- one that a restore brought back, so the receipt must list the roots up to then.
ALTER TABLE adopted_erasures ADD rewrapped_at timestamptz;
