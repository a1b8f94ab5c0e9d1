# A stage file's path holds the digest of all that determines it, so Snakemake's own record of
# code and parameters is not needed, and must not cause reruns.
rerun-triggers: [mtime]
rerun-incomplete: true
# The workflow locks the results folder itself, with a lock that a killed run does not leave behind.
nolock: true
show-failed-logs: true
# Jobs are alike, so solving for the best order costs more time than it saves.
scheduler: greedy
# The reasons are long lists of digests.
quiet: [reason]
