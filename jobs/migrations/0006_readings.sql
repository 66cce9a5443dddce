-- Figures for monitoring, which one worker takes and all of them serve. Nothing depends on them.
CREATE TABLE readings (
    name text PRIMARY KEY,
    figures jsonb,
    taken_at timestamptz,
    due_at timestamptz NOT NULL -- while a worker is taking it: when another may try
);
