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
# Works without Slurm's accounting. The plugin turns to sacct if MinJobAge is under three times its
# wait before a first check, so that wait must stay at its default.
slurm-status-command: squeue
