"""Benchmarks. Each speed or size is a ratio to a baseline that is measured in the same run."""

from ridgekf_node.threads import use_one_blas_thread

use_one_blas_thread()  # for the baselines too, whose idle threads would count as their CPU
