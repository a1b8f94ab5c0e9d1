# Needs the extra: pip install ".[slurm]". See docs/cluster.md.
executor: slurm
# The most jobs in the queue at once.
jobs: 100
# Cores for the cheap rules, which run where Snakemake runs.
local-cores: 2
# Each retry asks for twice the memory and time.
retries: 2
# A shared file system can be slow to show a file that another node wrote.
latency-wait: 60
# How and when jobs are checked on is left to the plugin: it asks sacct where that works, since
# squeue forgets a finished job after MinJobAge.
