-- What is left of a job once it has been pruned. All NULL for as long as the job is there.
ALTER TABLE requests
    ADD kind text,
    ADD state text,
    ADD error_status text,
    ADD ended_at timestamptz;
CREATE INDEX requests_pruned ON requests (job_id) WHERE ended_at IS NOT NULL;

CREATE INDEX jobs_ended ON jobs (ended_at) WHERE ended_at IS NOT NULL AND kind <> 'shred';
