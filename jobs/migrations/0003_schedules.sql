-- resident is true of `keyturn worker`, and false of a command that does its own job and leaves.
-- schedules holds the definitions in the worker's config, by name.
ALTER TABLE workers
    ADD resident boolean NOT NULL DEFAULT false,
    ADD schedules jsonb NOT NULL DEFAULT '{}';

CREATE TABLE schedules (
    name text PRIMARY KEY,
    definition text NOT NULL, -- stays in force for as long as a live worker has it
    revision bigint NOT NULL DEFAULT 1, -- every change is a compare-and-swap on this
    created_at timestamptz NOT NULL DEFAULT now(),

    occurs_at timestamptz, -- cron: the first occurrence that has not been fired
    portion_at timestamptz, -- max_age: when the next part of a large fleet is due,
    spread_until timestamptz, -- and when the last is

    look_at timestamptz NOT NULL DEFAULT now(),
    looked_at timestamptz,
    claimed_by bigint, -- the worker that is looking, which spares the others the trouble
    problem text -- why the last look could make no job
);

-- A job is open until its schedule has dealt with its end.
CREATE TABLE schedule_jobs (
    job_id bigint PRIMARY KEY REFERENCES jobs ON DELETE CASCADE,
    schedule text NOT NULL REFERENCES schedules ON DELETE CASCADE,
    stage bigint NOT NULL, -- 0 is the schedule's own job, 1 the second sweep, 2 the retiring
    open boolean NOT NULL DEFAULT true,
    retries bigint NOT NULL DEFAULT 0
);
CREATE INDEX schedule_jobs_in_order ON schedule_jobs (schedule, stage, job_id);
CREATE INDEX schedule_jobs_open ON schedule_jobs (schedule) WHERE open;

CREATE INDEX jobs_shreds ON jobs (state) WHERE kind = 'shred';

-- A question to all resident workers: can you use this root? probe is a random key that is used for
-- nothing. A standing check is the one that workers share while their config names a new root.
CREATE TABLE root_checks (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    root text NOT NULL,
    standing boolean NOT NULL,
    probe bytea,
    wrapped_by bigint, -- the worker that made the probe, if it did not come with the question
    asked_at timestamptz NOT NULL DEFAULT now()
);
CREATE UNIQUE INDEX root_checks_one_standing ON root_checks (root) WHERE standing;

CREATE TABLE root_answers (
    check_id bigint NOT NULL REFERENCES root_checks ON DELETE CASCADE,
    worker bigint NOT NULL,
    problem text, -- NULL if it can
    PRIMARY KEY (check_id, worker)
);
