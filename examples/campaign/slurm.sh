#!/bin/sh
# Runs a campaign as a Slurm job array, and merges the shards when all have ended.
#
#     examples/campaign/slurm.sh examples/campaign/nightly.yaml results/monday 8
#
# faultline, the campaign file and the results folder must be visible on every node.
# Further arguments go to `faultline campaign`, such as --baseline results/sunday/all.
# Set a partition, an account or a time limit by SBATCH_PARTITION and its like.
set -eu

if [ $# -lt 3 ]; then
  echo "usage: $0 CAMPAIGN.yaml RESULTS SHARDS [campaign flags]" >&2
  exit 254
fi
campaign=$1 results=$2 shards=$3
shift 3
mkdir -p "$results"

# A task that is preempted and requeued carries on in its folder.
array=$(sbatch --parsable --job-name=faultline --array="1-$shards" --requeue \
  --cpus-per-task="${CPUS_PER_SHARD:-1}" --output="$results/shard-%a.log" \
  /dev/stdin "$campaign" "$results" "$@" <<'JOB'
#!/bin/sh
campaign=$1 results=$2
shift 2
exec faultline campaign "$campaign" --shard auto --jobs "$SLURM_CPUS_PER_TASK" \
  --out "$results/shard-$SLURM_ARRAY_TASK_ID" "$@"
JOB
)

# A shard that finds a bug exits with 1, so the merge waits for any ending.
sbatch --job-name=faultline-merge --dependency="afterany:${array%%;*}" --output="$results/merge.log" \
  /dev/stdin "$results" <<'JOB'
#!/bin/sh
exec faultline merge "$1"/shard-*/ --partial --out "$1/all"
JOB
