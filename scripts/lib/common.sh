# Helpers shared by the scripts. The caller sets $root to the top of the checkout.
venv=$root/.venv
python=$venv/bin/python
cache=${XDG_CACHE_HOME:-$HOME/.cache}/parlep
PATH=$PATH:/usr/sbin

say() { echo "parlep: $*" >&2; }
die() { say "error: $*" && exit 2; }
digest() { cksum | cut -d' ' -f1; }
pip() { "$python" -m pip --disable-pip-version-check "$@"; }

# step TITLE COMMAND...: runs COMMAND into a log, with a sign of life every half minute.
step() {
  local title=$1 log=$venv/setup.log start=$SECONDS shown=$SECONDS pid
  shift
  say "$title ..."
  "$@" >"$log" 2>&1 9>&- &
  pid=$!
  # A background job ignores Ctrl-C, so pass it on.
  trap 'pkill -P $pid; kill $pid; exit 130' INT TERM
  while kill -0 "$pid" 2>/dev/null; do
    sleep 0.2
    if ((SECONDS - shown >= 30)); then
      shown=$SECONDS
      say "  $((SECONDS - start)) s: $(tail -n 1 "$log" | tr -s ' ' | cut -c1-80)"
    fi
  done
  trap - INT TERM
  if ! wait "$pid"; then
    tail -n 30 "$log" >&2
    die "$title failed; the whole log is $log. Mend the cause and run the same command again."
  fi
}

# once NAME KEY COMMAND...: runs COMMAND unless it has finished before with the same KEY.
once() {
  local stamp=$venv/$1.done key=$2
  shift 2
  [[ -f $stamp && $(<"$stamp") == "$key" ]] && return
  "$@"
  echo "$key" >"$stamp"
}

apt_install() {
  local sudo=()
  command -v apt-get >/dev/null || die "missing: $*. Install their equivalents, or load your site's modules."
  if ((EUID != 0)); then
    say "missing: $*. Installing them with apt needs sudo."
    sudo -v 2>/dev/null || die "no root rights to install: $*. Load your site's modules; see docs/clusters.md."
    sudo=(sudo)
  fi
  step "Updating apt's package lists" ${sudo[@]+"${sudo[@]}"} apt-get update
  step "Installing with apt: $*" ${sudo[@]+"${sudo[@]}"} env DEBIAN_FRONTEND=noninteractive \
    apt-get install --yes --no-install-recommends "$@"
}

# offline COMMAND...: runs COMMAND cut off from all networks, where the rights allow that, since srun and mpirun listen on
# every address that they find. It gets one address that leads nowhere: the resolver takes loopback alone for no IPv4.
offline() {
  local prepare='ip link set lo up && ip link add none0 up type bridge && ip address add 198.51.100.1/24 dev none0'
  if unshare --net sh -c "$prepare" 2>/dev/null; then
    unshare --net sh -c "$prepare"' && exec "$@"' sh "$@"
  else
    "$@"
  fi
}

# Lets Open MPI start as root (containers) and with more ranks than cores; other MPIs ignore this.
relax_open_mpi() {
  export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
  export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
}
