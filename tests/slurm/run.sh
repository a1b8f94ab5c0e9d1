#!/usr/bin/env bash
# Runs a small study on a private one-node Slurm, and compares it with the local run.
#
# Everything happens in new mount, network, host-name and process namespaces. So an existing Slurm
# can be neither reached nor changed, and every daemon ends when this script does.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)

if [ $$ != 1 ]; then
  PATH=$PATH:/usr/sbin:/sbin
  for tool in slurmctld slurmd sbatch munged ip unshare; do
    command -v "$tool" >/dev/null || {
      echo "$tool is missing. On Debian: apt-get install slurmctld slurmd slurm-client munge iproute2" >&2
      exit 2
    }
  done
  [ "$(id -u)" = 0 ] || { echo "This test needs root, to make its namespaces." >&2; exit 2; }
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  # An empty environment, so that no SLURM_CONF or SBATCH_* of the caller's applies.
  env -i PATH="$PATH" HOME="$work" LANG=C.UTF-8 \
    unshare --mount --net --uts --pid --fork --kill-child --mount-proc bash "$here/run.sh" "$work"
  exit
fi

cd "$1"
chmod 755 .
hostname semitrial-test
ip link set lo up
ip address add 127.0.0.2/8 dev lo # without a second address, getaddrinfo finds no IPv4
# Jobs lose SLURM_CONF, so the settings must stand at the default place. These mounts are private.
mount -t tmpfs tmpfs /etc/slurm
mount -t tmpfs -o mode=755 tmpfs /run
echo "127.0.0.1 localhost semitrial-test" >hosts
mount --bind hosts /etc/hosts
mkdir -p /run/munge state spool
cat >/etc/slurm/slurm.conf <<CONF
ClusterName=test
SlurmctldHost=semitrial-test(127.0.0.1)
SlurmUser=root
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MpiDefault=none
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldLogFile=$PWD/slurmctld.log
SlurmdLogFile=$PWD/slurmd.log
NodeName=semitrial-test NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes=semitrial-test Default=YES State=UP
CONF
(umask 077 && head -c 128 /dev/urandom >/run/munge/key)
munged --force --key-file /run/munge/key --log-file munged.log --seed-file /run/munge/seed
slurmctld
slurmd
trap '[ $? = 0 ] || tail -n 20 slurmctld.log slurmd.log >&2' EXIT
timeout 30 sh -c 'until [ "$(sinfo --noheader --format %T)" = idle ]; do sleep 0.5; done'
timeout 400 python "$here/compare.py"
