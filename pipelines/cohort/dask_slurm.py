"""Run a cohort on Slurm through Dask: python dask_slurm.py INPUT OUT [options of run]

Needs `pip install dask-jobqueue`. Copy this file, and set the queue and the limits for your site.
"""

import sys

from dask_jobqueue import SLURMCluster

from fmri_varme.cli import main

MOST_JOBS = 50


def cluster() -> SLURMCluster:
    """Each Slurm job is one worker with one thread, which takes subject after subject."""
    return SLURMCluster(
        # queue="normal",
        cores=1,
        processes=1,
        memory="4GB",
        walltime="04:00:00",
        job_script_prologue=["export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1"],
    )


if __name__ == "__main__":
    with cluster() as workers:
        workers.adapt(minimum_jobs=1, maximum_jobs=MOST_JOBS)
        status = main(["run", *sys.argv[1:], "--scheduler", workers.scheduler_address])
    sys.exit(status)
