-- Moments are milliseconds since 1970 on the database's clock, and flags are 0 or 1.
CREATE TABLE atomemo_jobs (
    id TEXT NOT NULL PRIMARY KEY,       -- Sorts by arrival.
    plugin TEXT NOT NULL,
    door TEXT NOT NULL,
    pool TEXT NOT NULL,                 -- Who may claim it: the plugin's network servers, or one stdio process.
    organisation TEXT NOT NULL,         -- Empty for none.
    owner BLOB NOT NULL,                -- A keyed hash of the plugin, the organisation and the caller's credentials.
    idempotency_key BLOB,               -- A keyed hash of the owner and the key.
    fingerprint BLOB,                   -- A keyed hash of what was asked under that key.
    request_id TEXT NOT NULL,
    tool TEXT NOT NULL,
    is_listed BIGINT NOT NULL,
    may_repeat BIGINT NOT NULL,
    lifetime BIGINT NOT NULL,           -- How long it is kept after its end.
    status TEXT NOT NULL,
    cause TEXT,                         -- Why it ended with no answer.
    claim BIGINT NOT NULL,              -- How often it has been claimed. A runner's writes must name it.
    crashes BIGINT NOT NULL,
    runner TEXT,                        -- The process that holds the lease.
    lease_until BIGINT,
    created_at BIGINT NOT NULL,
    deadline BIGINT NOT NULL,           -- When it fails if it is still queued.
    started_at BIGINT,
    finished_at BIGINT,
    expires_at BIGINT,
    callback_at BIGINT,                 -- When the callback is tried next.
    callback_tries BIGINT NOT NULL,
    request_size BIGINT NOT NULL,
    answer_size BIGINT NOT NULL,
    -- The rest is encrypted. A request or an answer that has a size and is null here is in atomemo_job_parts.
    progress BLOB,
    callback BLOB,
    request BLOB,
    answer BLOB
);

-- Every index but the primary key is partial, so that the work on a job never walks over ended ones.
CREATE INDEX atomemo_jobs_queued ON atomemo_jobs (pool, tool, organisation, id, request_size, deadline)
    WHERE status = 'queued';
CREATE INDEX atomemo_jobs_leased ON atomemo_jobs (runner) WHERE runner IS NOT NULL;
CREATE INDEX atomemo_jobs_listed ON atomemo_jobs (owner, id) WHERE is_listed = 1;
CREATE INDEX atomemo_jobs_expiring ON atomemo_jobs (expires_at) WHERE expires_at IS NOT NULL;
CREATE INDEX atomemo_jobs_callbacks ON atomemo_jobs (plugin, callback_at) WHERE callback_at IS NOT NULL;
CREATE UNIQUE INDEX atomemo_jobs_keys ON atomemo_jobs (idempotency_key) WHERE idempotency_key IS NOT NULL;

CREATE TABLE atomemo_job_parts (
    job_id TEXT NOT NULL,
    claim BIGINT NOT NULL,              -- 0 for the request, and otherwise the claim that gave this answer.
    number BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    content BLOB NOT NULL,
    PRIMARY KEY (job_id, claim, number)
);

CREATE INDEX atomemo_job_parts_first ON atomemo_job_parts (created_at, job_id, claim) WHERE number = 0;
