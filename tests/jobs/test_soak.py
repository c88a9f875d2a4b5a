"""The short form of the job soak."""

import pytest
from support.job_soak import soak


@pytest.mark.parametrize("name", ["sqlite", "postgres"])
async def test_every_job_ends_none_runs_twice_and_every_callback_arrives(name, request):
    postgres = request.getfixturevalue("postgres") if name == "postgres" else None
    report = await soak(postgres, jobs=1500, faults=5, seed=1)
    assert not any(report["failures"].values()), report
    assert len(report["faults"]) == 5
    assert report["callbacks"] > 100
    assert report["succeeded"] > 1200
