# `bayenv run --profile slurm` finds this profile, unless the user has one of that name. Flags override it.
executor: slurm
jobs: 100
local-cores: 2
retries: 2 # each retry asks for twice the memory and time
latency-wait: 60
slurm-init-seconds-before-status-checks: 10
# squeue needs no accounting database. `bayenv run` switches to sacct where there is one.
slurm-status-command: squeue
