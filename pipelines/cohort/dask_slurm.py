"""Run a cohort on Slurm through Dask: python dask_slurm.py INPUT OUT [options of run]

Needs `pip install dask-jobqueue cryptography`. Copy this file, and set the queue and the limits for
your site.

Whoever can connect to a Dask scheduler or worker can run code as you. So every connection needs a
key that is made for this run, and the status pages, which take no key, stay on each machine.
"""

import subprocess
import sys
from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster
from distributed import Security

from fmri_varme.cli import main

MOST_JOBS = 50
LOOPBACK = "127.0.0.1:0"


def cluster(keys: Security) -> SLURMCluster:
    """Each Slurm job is one worker with one thread, which takes subject after subject."""
    return SLURMCluster(
        # queue="normal",
        cores=1,
        processes=1,
        memory="4GB",
        walltime="04:00:00",
        security=keys,
        # The workers read their key here, from a file that only you can read.
        shared_temp_directory=str(Path.home()),
        scheduler_options={"dashboard_address": LOOPBACK},
        worker_extra_args=[
            *("--dashboard-address", LOOPBACK),
            # A worker retires before Slurm kills it, so its subject is not taken for the cause.
            *("--lifetime", "225m", "--lifetime-stagger", "5m"),
        ],
        job_script_prologue=["export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1"],
    )


def client_settings(keys: Security) -> dict[str, object]:
    """The settings from which Dask gives `run` its key."""
    return {
        "distributed.comm.require-encryption": True,
        "distributed.comm.tls.ca-file": keys.tls_ca_file,
        "distributed.comm.tls.client.cert": keys.tls_client_cert,
        "distributed.comm.tls.client.key": keys.tls_client_key,
    }


if __name__ == "__main__":
    keys = Security.temporary()
    with cluster(keys) as workers, dask.config.set(client_settings(keys)):
        # Dask only logs a job that Slurm refuses, and would wait for its worker for ever.
        trial = subprocess.run(["sbatch", "--test-only"], input=workers.job_script(), text=True)
        if trial.returncode:
            sys.exit("Slurm refuses the workers' job. Mend the queue or the limits in this file.")
        workers.adapt(minimum_jobs=1, maximum_jobs=MOST_JOBS)
        status = main(["run", *sys.argv[1:], "--scheduler", workers.scheduler_address])
    sys.exit(status)
