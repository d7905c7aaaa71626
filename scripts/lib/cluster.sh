# Builds mpi4py-fft, parallel h5py and PETSc against the MPI in sight, and keeps the wheels in the user's cache.

# Pinned as a set: new Cython releases have broken petsc4py.
build_tools=(cython==3.3.2 "setuptools>=77" wheel pkgconfig patchelf "mpi4py>=4.1")
mpi4py_fft_version=2.0.6 h5py_version=3.16.0 petsc_version=3.26.2 petsc4py_version=3.26.1

# Wheels are reusable only with the same Python, MPI, HDF5 and PETSc.
stack_key() {
  {
    "$python" -c 'import platform, sys; print(sys.version_info[:2], platform.machine(), platform.libc_ver())'
    command -v mpicc
    mpicc -show 2>/dev/null || true
    mpirun --version 2>/dev/null || true
    echo "${HDF5_DIR:-} ${FFTW_DIR:-} ${PETSC_DIR:-} ${PETSC_ARCH:-}"
    echo "$mpi4py_fft_version $h5py_version $petsc_version $petsc4py_version"
  } | digest
}

links() { echo "$1 int main(void) { return 0; }" | "${CC:-cc}" -x c - -o /dev/null "${@:2}" 2>/dev/null; }

# Prints the variable that leads h5py to a parallel HDF5, or fails if there is none.
parallel_hdf5() {
  local name wrapper
  if [[ -n ${HDF5_DIR:-} ]]; then
    echo "HDF5_DIR=$HDF5_DIR"
    return
  fi
  if wrapper=$(command -v h5pcc) && [[ -f ${wrapper%/bin/*}/include/H5pubconf.h ]]; then
    echo "HDF5_DIR=${wrapper%/bin/*}"
    return
  fi
  for name in hdf5-mpi hdf5-openmpi hdf5-mpich; do
    if pkg-config --exists "$name" 2>/dev/null; then
      echo "HDF5_PKGCONFIG_NAME=$name"
      return
    fi
  done
  return 1
}

install_system_libraries() {
  local missing=()
  command -v cc >/dev/null && command -v make >/dev/null || missing+=(build-essential)
  "$python" -c 'import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
    missing+=(python3-dev)
  command -v mpicc >/dev/null || missing+=(libopenmpi-dev openmpi-bin)
  parallel_hdf5 >/dev/null || missing+=(libhdf5-openmpi-dev pkg-config)
  [[ -n ${FFTW_DIR:-}${FFTW_ROOT:-} ]] || links "" -lfftw3 || missing+=(libfftw3-dev)
  [[ -n ${PETSC_DIR:-}${MKLROOT:-} ]] || links "" -lopenblas || links "" -llapack -lblas || missing+=(libopenblas-dev)
  ((${#missing[@]} == 0)) || apt_install "${missing[@]}"
}

# build NAME REQUIREMENT DURATION [VARIABLE=VALUE]...: installs NAME from the cache, building it first if need be.
build() {
  local name=$1 requirement=$2 duration=$3 wheels
  shift 3
  wheels=$cache/wheels/$(stack_key)
  if ! compgen -G "$wheels/$name-*.whl" >/dev/null; then
    step "Building $name ($duration, once)" env "$@" "$python" -m pip wheel --verbose --no-cache-dir --no-deps \
      --no-build-isolation --no-binary "$name" --wheel-dir "$wheels" "$requirement"
  fi
  step "Installing $name" pip install --force-reinstall --no-deps "$wheels/$name"-*.whl
}

install_cluster_stack() {
  local header release
  install_system_libraries
  step "Installing build tools and mpi4py" pip install --prefer-binary "${build_tools[@]}"
  build mpi4py_fft "mpi4py-fft==$mpi4py_fft_version" "about half a minute"
  build h5py "h5py==$h5py_version" "about a minute" CC=mpicc HDF5_MPI=ON "$(parallel_hdf5)" \
    H5PY_SETUP_REQUIRES=0 CFLAGS="-O1 -g0"
  if [[ -n ${PETSC_DIR:-} ]]; then
    header=$PETSC_DIR/include/petscversion.h
    [[ -f $header ]] || die "PETSC_DIR=$PETSC_DIR holds no PETSc; unset it to have one built"
    release=$(awk '/define PETSC_VERSION_(MAJOR|MINOR) / {printf "%s.", $3}' "$header")
    say "Using PETSc ${release%.} in $PETSC_DIR"
    build petsc4py "petsc4py==$release*" "about a minute" CFLAGS="-O0 -g0"
  else
    build petsc "petsc==$petsc_version" "about 9 CPU-minutes" PATH="$PATH:$venv/bin" \
      PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 --with-x=0 --with-64-bit-indices COPTFLAGS=-O2"
    build petsc4py "petsc4py==$petsc4py_version" "about a minute" CFLAGS="-O0 -g0"
  fi
}
