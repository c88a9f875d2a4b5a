CREATE TABLE atomemo_job_parts (
    job_id text NOT NULL COLLATE pg_catalog."C",
    claim bigint NOT NULL,
    number bigint NOT NULL,
    created_at bigint NOT NULL,
    content bytea NOT NULL
);
CREATE TABLE atomemo_jobs (
    id text NOT NULL COLLATE pg_catalog."C",
    plugin text NOT NULL COLLATE pg_catalog."C",
    door text NOT NULL COLLATE pg_catalog."C",
    pool text NOT NULL COLLATE pg_catalog."C",
    organisation text NOT NULL COLLATE pg_catalog."C",
    owner bytea NOT NULL,
    idempotency_key bytea,
    fingerprint bytea,
    request_id text NOT NULL COLLATE pg_catalog."C",
    tool text NOT NULL COLLATE pg_catalog."C",
    is_listed bigint NOT NULL,
    may_repeat bigint NOT NULL,
    lifetime bigint NOT NULL,
    status text NOT NULL COLLATE pg_catalog."C",
    cause text COLLATE pg_catalog."C",
    claim bigint NOT NULL,
    crashes bigint NOT NULL,
    runner text COLLATE pg_catalog."C",
    lease_until bigint,
    created_at bigint NOT NULL,
    deadline bigint NOT NULL,
    started_at bigint,
    finished_at bigint,
    expires_at bigint,
    callback_at bigint,
    callback_tries bigint NOT NULL,
    request_size bigint NOT NULL,
    answer_size bigint NOT NULL,
    progress bytea,
    callback bytea,
    request bytea,
    answer bytea
);
CREATE TABLE atomemo_schema (
    version bigint NOT NULL
);
INSERT INTO atomemo_jobs VALUES ('0663637e3fd7ef13b17d8b3d62af0e2188b1da10', 'job-plugin', 'http', 'job-plugin', '', '\x83afe159286559b6976dd571a2b056b43a3f2841100dbf8a6e3c6459dc60efa6', '\xea5da50c1ab7f4f02a14f5823ea229f44b4466ade226caf2e4cf7bdc6d10d39c', '\x469007a1c8e20294e2f675ad1d7a22c8925982edbe64f3368ccbf776ce1470ea', 'f02379d750d50780', 'echo_text', 0, 0, 86400000, 'succeeded', NULL, 1, 0, NULL, NULL, 1798128831810, 1152921504606846976, 1798128831810, 1798128831814, 1152923302822078790, NULL, 0, 183, 75, NULL, NULL, NULL, '\x3cfdbf9f4a80d84d68d84226f2e37e13896bb228c3dcee36ba05470d5ac985ae5a7963461bd8a7c4d1f445678fa425949952202b2df6a5b10b46d3ca39347c889fe7d666c974b0d9688718');
INSERT INTO atomemo_jobs VALUES ('0663637e4803f71ccf38c34f8dc9d20bf26b98b3', 'job-plugin', 'http', 'job-plugin', '', '\x83afe159286559b6976dd571a2b056b43a3f2841100dbf8a6e3c6459dc60efa6', NULL, NULL, 'f02379d750d50781', 'refuse_all', 1, 0, 86400000, 'failed', NULL, 1, 0, NULL, NULL, 1798128831829, 1152921504606846976, 1798128831829, 1798128831831, 1152923302822078807, NULL, 0, 170, 143, NULL, NULL, NULL, '\x17674a55ae4579fc6736f439ad3cd0f67636f31726436491550a3f6249dc28befc61cffe41e00ba550eceee79de97d84ffec56ca8f559bc7c1ea4820706ed19797e4b812389f6252fb83f23bffec0ee68007a9bbc1560f8f3026fb43afb4bcca92c43027786a9ceeafaf0a53fa54513509ce39289e3a1431154a5745d07d87c71cab442a68a87954dfecd8d67c4af4');
INSERT INTO atomemo_jobs VALUES ('0663637e48761bf838f27f8061451cf5ce9c69e0', 'job-plugin', 'http', 'job-plugin', '', '\x83afe159286559b6976dd571a2b056b43a3f2841100dbf8a6e3c6459dc60efa6', NULL, NULL, 'f02379d750d50784', 'one_at_a_time', 1, 0, 86400000, 'queued', NULL, 0, 0, NULL, 1798128841854, 1798128831854, 1152921504606846976, NULL, NULL, NULL, NULL, 0, 190, 0, NULL, NULL, '\x83153944ca5d0fc03b8e65bf43e95db6faf6031a84b76d45ba1f7df535a903f1e29fe26aab4fae9d56f0209bf49c9e3ce5aac4646e8761886a14d9f21718fd38ec846a183ac5fa71c3e94c3b0a2b5e2bfdbd8be632c596cd3bcce22eeb21aed7811905541e5be6c32bdccb29540fbd73e5e0ced7cb67286f0fa3d26eb1341bfc76d2d47a35b0b32c4ff1348ec847cd4e0d79a861c8a5715bf595d13bedb67f1bff7378875ab8922a26c1ddc163a59c8ef49a66e8e2453efcc6b059706a8b', NULL);
INSERT INTO atomemo_jobs VALUES ('0663637e4868f97cf70e378850898ec46dd13631', 'job-plugin', 'http', 'job-plugin', '', '\x83afe159286559b6976dd571a2b056b43a3f2841100dbf8a6e3c6459dc60efa6', NULL, NULL, 'f02379d750d50783', 'one_at_a_time', 1, 0, 86400000, 'failed', 'interrupted', 1, 0, NULL, NULL, 1798128831851, 1152921504606846976, 1798128831851, 1798128831865, 1152923302822078841, NULL, 0, 170, 294, '\x8e0cf738c16ca2200d05eded9da615ca1266de4f4fc15d3cf5dbd76f526b1c78f54deea51a872302e5d9fbd9500b225b334f9cd422a2b0da7bcc37f05e8247ddea27a49605', NULL, NULL, '\xe166cdc4f2cf00016930f1072a315586f3a52ecc3c90595030bf59367b0e7082e974fd750820cb501462922bcbb64e192e56c2a61d761b8d0a9f364ab6f45712dc45aaeb30e4763089b935d7c84fd6f1b6bd03bf94eff741b9723e272ac84b999aa447ffcd3a57577a0d18d342a27885b196d6ed29614b20e800a5626ab1d6ff64c6685c0d61c19d4d319263fda8cf9d0ba9ecc7a3fbecaefdf68dd7d51b89e767faaf5b3048110865644c868257fd2c670572a4619f972f9b423d6b542c1b611690108055df22d9d466811c7eca61855d5cfb55b917f54e132bcfb8f680c2ac135c223f81849ea42ae367dba5d38c56b980bfd42636a97150f2f0caf8c20548a0b2da76b0a26070a541f51f417f985436f403ef6f09951b5497df156937b12b79298c4439f6');
INSERT INTO atomemo_schema VALUES (1);
ALTER TABLE ONLY atomemo_job_parts
    ADD CONSTRAINT atomemo_job_parts_pkey PRIMARY KEY (job_id, claim, number);
ALTER TABLE ONLY atomemo_jobs
    ADD CONSTRAINT atomemo_jobs_pkey PRIMARY KEY (id);
CREATE INDEX atomemo_job_parts_first ON atomemo_job_parts USING btree (created_at, job_id, claim) WHERE (number = 0);
CREATE INDEX atomemo_jobs_callbacks ON atomemo_jobs USING btree (plugin, callback_at) WHERE (callback_at IS NOT NULL);
CREATE INDEX atomemo_jobs_expiring ON atomemo_jobs USING btree (expires_at) WHERE (expires_at IS NOT NULL);
CREATE UNIQUE INDEX atomemo_jobs_keys ON atomemo_jobs USING btree (idempotency_key) WHERE (idempotency_key IS NOT NULL);
CREATE INDEX atomemo_jobs_leased ON atomemo_jobs USING btree (runner) WHERE (runner IS NOT NULL);
CREATE INDEX atomemo_jobs_listed ON atomemo_jobs USING btree (owner, id) WHERE (is_listed = 1);
CREATE INDEX atomemo_jobs_queued ON atomemo_jobs USING btree (pool, tool, organisation, id, request_size, deadline) WHERE (status = 'queued'::text);
